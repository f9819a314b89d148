#include "faiss_bebr/index/code_set.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <optional>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/calibrate.h"

namespace faiss_bebr {

namespace {

/// Gives loose codes that have the first codec's own centre the bias that their factors imply.
void write_missing_biases(const Coding& coding, size_t n, uint8_t* codes) {
    const Codec& codec = coding.codec();
    const size_t size = coding.loose_size();
    parallel_ranges(coding.spec.metric == Metric::L2 ? n : 0, 256, [&](size_t first, size_t count) {
        // The factor's own length is rounded.
        Scratch<float> offsets(codec.scores_reconstructions() ? count * codec.d() : 0);
        if (!offsets.empty()) {
            codec.decode_signs(count, codes + first * size, size, offsets.data());
        }
        for (size_t i = 0; i < count; ++i) {
            uint8_t* const code = codes + (first + i) * size;
            float length = codec.factor(code).length;
            if (!offsets.empty()) {
                const float* const offset = &offsets[i * codec.d()];
                length = codec.scale(code) * std::sqrt(dot(offset, offset, codec.d()));
            }
            store_unaligned(code + codec.code_size(), length * length);
        }
    });
}

/// The index of a codec among those of `coding`, which gets it if it lacks it.
size_t place_of(const std::shared_ptr<const Codec>& codec, const Codec& first,
                FurtherCentres& further) {
    if (codec->fingerprint() == first.fingerprint()) {
        return 0;
    }
    for (size_t i = 0; i < further.codecs().size(); ++i) {
        if (codec->fingerprint() == further.codecs()[i]->fingerprint()) {
            return i + 1;
        }
    }
    require(further.codecs().size() + 1 < FurtherCentres::kMostCodecs,
            "merge_from: the index would have more than ", FurtherCentres::kMostCodecs,
            " codecs; train one index and clone it for each shard");
    return further.add_codec(codec);
}

}  // namespace

std::vector<uint8_t> loose_codes(const Coding& coding, const CodeStore& store, size_t first,
                                 size_t n) {
    std::vector<uint8_t> codes(n * coding.loose_size());
    for (size_t i = 0; i < n; ++i) {
        store.get(first + i, &codes[i * coding.loose_size()]);
    }
    if (!store.layout().has_bias) {
        write_missing_biases(coding, n, codes.data());
    }
    return codes;
}

std::vector<uint8_t> loose_codes(const Coding& coding, size_t n, const uint8_t* codes,
                                 size_t stride, bool has_bias) {
    std::vector<uint8_t> loose(n * coding.loose_size());
    for (size_t i = 0; i < n; ++i) {
        std::copy_n(codes + i * stride,
                    has_bias ? coding.number_offset() : coding.codec().code_size(),
                    &loose[i * coding.loose_size()]);
    }
    // Without further centres, only inverted lists keep a bias.
    if (!has_bias && coding.further) {
        write_missing_biases(coding, n, loose.data());
    }
    return loose;
}

void CodeSet::append(const CodeStore& store) {
    const std::vector<uint8_t> more = loose_codes(coding, store, 0, store.size());
    codes.insert(codes.end(), more.begin(), more.end());
    for (size_t i = 0; i < store.size(); ++i) {
        ids.push_back(store.id(i));
    }
}

void CodeSet::shift_ids(idx_t add_id) {
    for (idx_t& id : ids) {
        id = static_cast<idx_t>(static_cast<uint64_t>(id) + add_id);
    }
}

void CodeSet::permute(const std::vector<size_t>& order) {
    const auto permute_rows = [&](auto& values) {
        const size_t width = values.size() / std::max<size_t>(order.size(), 1);
        const auto old = values;
        for (size_t i = 0; i < order.size(); ++i) {
            std::copy_n(old.data() + order[i] * width, width, values.data() + i * width);
        }
    };
    permute_rows(ids);
    permute_rows(codes);
    permute_rows(floats);
}

void CodeSet::join(Coding& into) {
    const bool has_same_first = coding.codec().fingerprint() == into.codec().fingerprint();
    if (has_same_first && (!coding.further || !into.further || coding.further == into.further)) {
        into.further = into.further ? into.further : coding.further;
        coding = into;
        return;
    }
    FurtherCentres further = into.further_or_none();
    const FurtherCentres own = coding.further_or_none();
    // Clones of one index have many centres in common.
    std::map<std::pair<size_t, std::vector<float>>, CentreNumber> known;
    std::vector<float> centre(into.codec().d());
    for (CentreNumber number = 0; number < further.end(); ++number) {
        further.write(number, centre.data());
        known.try_emplace({further.codec_of(number), centre}, further.holds(number) ? number : 0);
    }
    std::vector<std::optional<CentreNumber>> numbers(own.end());
    for (size_t i = 0; i < size(); ++i) {
        const CentreNumber old =
            own.holds(coding.centre_of(code(i))) ? coding.centre_of(code(i)) : 0;
        if (!numbers[old]) {
            const size_t codec =
                place_of(coding.shared_codec(own.codec_of(old)), into.codec(), further);
            own.write(old, centre.data());
            const auto [place, is_new] = known.try_emplace({codec, centre}, 0);
            if (is_new) {
                FurtherCentre taken =
                    has_same_first ? own.get(old) : further.rounded(codec, centre.data(), 0);
                taken.codec = static_cast<uint8_t>(codec);
                place->second = further.add(taken);
            }
            numbers[old] = place->second;
        }
        set_centre(i, *numbers[old]);
    }
    into.further = std::make_shared<const FurtherCentres>(std::move(further));
    coding = into;
}

void write_standalone(const Coding& coding, const uint8_t* code, const float* usual,
                      const CodeTarget& target) {
    if (coding.centre_of(code) == 0) {
        std::copy_n(code, target.has_bias ? coding.number_offset() : coding.codec().code_size(),
                    target.codes);
        return;
    }
    Scratch<float> row(coding.codec().d());
    Scratch<float> centre(usual, usual + row.size());
    coding.decode(1, code, 0, usual, true, row.data());
    RowError error{};
    encode_rows(coding.standalone(), 1, row.data(), centre.data(), target, &error);
}

void count_centres(const CodeStore& store, std::vector<size_t>& rows) {
    for (size_t i = 0; i < store.size(); ++i) {
        const CentreNumber number = store.centre(i);
        ++rows[number < rows.size() ? number : 0];
    }
}

std::shared_ptr<const Codec> calibrated_first_codec(const Coding& coding, size_t n,
                                                    const uint8_t* codes, const Matrix* usual,
                                                    size_t scanned_rows) {
    const size_t size = coding.loose_size();
    if (!coding.further) {
        return calibrated_by_codes(coding.spec.metric, coding.binarizer.codec,
                                   {codes, n, size, usual}, scanned_rows);
    }
    std::vector<uint8_t> own;
    Matrix centres(n, coding.codec().d());
    for (size_t i = 0; i < n; ++i) {
        const CentreNumber number = coding.centre_of(codes + i * size);
        if (coding.further->codec_of(number) != 0) {
            continue;
        }
        float* const centre = centres.row(own.size() / size);
        coding.further->write(number, centre);
        if (number == 0 && usual != nullptr) {
            std::copy_n(usual->row(i), usual->cols, centre);
        }
        own.insert(own.end(), codes + i * size, codes + (i + 1) * size);
    }
    return calibrated_by_codes(coding.spec.metric, coding.binarizer.codec,
                               {own.data(), own.size() / size, size, &centres}, scanned_rows);
}

}  // namespace faiss_bebr
