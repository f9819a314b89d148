#include "faiss_bebr/index/ivf/new_centres.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <memory>
#include <utility>
#include <vector>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/codec/profile.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/index/code_set.h"
#include "faiss_bebr/index/ivf/redraw.h"

namespace faiss_bebr {

namespace {

// Estimates, which recall, bytes and speed in the `growth` benchmark check.
/// What the centres may take, and what each takes in a file beside its point.
constexpr size_t kBytesPerRow = 4;
constexpr size_t kCentreOverhead = 26;
/// A centre in floats counts as so many in nibbles: in bytes, and in the time of a query.
constexpr size_t kBytesInFloats = 8;
constexpr size_t kTimeInFloats = 2;
/// So many of the lists that get most rows are looked at for each new centre.
constexpr size_t kCandidatesPerCentre = 16;
/// A list's centroid counts as up to so many of the new rows.
constexpr size_t kMostPriorRows = 16;
/// What a centre must save, as a share of the rows' squared distance from it.
constexpr float kLeastGain = 0.02F;
/// So many of its rows try a centre. Nibbles may add this share to their error.
constexpr size_t kTrialRows = 8;
constexpr float kNibblesMayAdd = 0.12F;

struct NewCentre {
    size_t list;
    std::vector<size_t> rows;
    std::vector<float> centre{};
    float spread = 0;  ///< the mean squared distance of the rows from it
    float gain = 0;
    size_t codec = 0;
    bool is_mixed = false;  ///< whether its list gets rows of other codecs too
};

/// How many more centres in nibbles a growing index of so many rows may have.
size_t room_in(const FurtherCentres& further, size_t rows) {
    const auto left = [&](size_t most, size_t cost_in_floats) {
        return most - std::min(most, further.count() +
                                         (cost_in_floats - 1) * further.table().count_in_floats());
    };
    const size_t bytes = CentreTable::nibble_bytes(further.table().d()) + kCentreOverhead;
    // A query takes as long over a centre as over a centroid.
    return std::min(left(lists_for(rows), kTimeInFloats),
                    left(kBytesPerRow * rows / bytes, kBytesInFloats));
}

/// Gives it the codec that its first row would get, and leaves it some of the rows that get the
/// same.
void keep_one_codec(NewCentre& candidate, const Coding& coding, Rows rows) {
    constexpr size_t kMostRows = 32;
    std::vector<size_t> kept;
    for (size_t i = 0; i < std::min(candidate.rows.size(), kMostRows); ++i) {
        const Scratch<uint8_t> code =
            encoded_row(coding, rows.row(candidate.rows[i]), coding.codec().model().centre.data());
        const size_t codec = coding.further->codec_of(coding.centre_of(code.data()));
        candidate.codec = i == 0 ? codec : candidate.codec;
        if (codec == candidate.codec) {
            kept.push_back(candidate.rows[i]);
        }
    }
    candidate.is_mixed = kept.size() < std::min(candidate.rows.size(), kMostRows);
    if (candidate.is_mixed) {
        candidate.rows = std::move(kept);
    }
}

/// The mean of a list's new rows, drawn towards its centroid.
void place(NewCentre& candidate, const ListDraft& draft, Rows rows) {
    const Kernels& simd = kernels();
    const size_t d = rows.cols;
    const Matrix own = chosen_rows(rows, candidate.rows);
    candidate.centre = mean_row(own);
    float* const centre = candidate.centre.data();
    Scratch<float> scratch(d);
    const float* const centroid = draft.coder().coarse().centroid(candidate.list, scratch.data());
    // For the inner product a centroid is only a direction.
    const float stretch =
        draft.routing() == Metric::L2
            ? 1
            : dot(centroid, centre, d) / std::max(dot(centroid, centroid, d), 0x1p-60F);
    const size_t stored = candidate.is_mixed ? 0 : draft.contents().first[candidate.list].size();
    const auto prior = static_cast<float>(std::min(stored, kMostPriorRows));
    const float share = prior / (prior + static_cast<float>(own.rows));
    simd.add_scaled(1 - share, centre, nullptr, d, centre);
    simd.add_scaled(share * stretch, centroid, centre, d, centre);
    for (size_t i = 0; i < own.rows; ++i) {
        candidate.spread +=
            simd.squared_distance(own.row(i), centre, d) / static_cast<float>(own.rows);
    }
}

/// Sets its gain.
void rate(NewCentre& candidate, const Coding& coding, const FurtherCentres& further, Rows rows) {
    const float* const usual = coding.codec().model().centre.data();
    Scratch<CentreNumber> numbers(coding.codec_count());
    further.find_nearest(1, candidate.centre.data(), numbers.data());
    Scratch<float> nearest(rows.cols);
    further.write(numbers[candidate.codec], nearest.data());
    const auto square = [&](const float* other) {
        return kernels().squared_distance(candidate.centre.data(), other, rows.cols);
    };
    const float saved =
        std::min(square(nearest.data()), candidate.codec == 0 ? square(usual) : HUGE_VALF);
    const bool pays =
        saved > kLeastGain * candidate.spread && coding.codec(candidate.codec).suits_centres();
    candidate.gain = pays ? saved * static_cast<float>(candidate.rows.size()) : 0;
}

/// The centre as it is to be kept. Nibbles move a centre
/// in every direction, and a codec may have no bits for some of those.
FurtherCentre kept_form(const NewCentre& candidate, const Coding& coding,
                        const FurtherCentres& further, Rows rows) {
    const size_t n = std::min(candidate.rows.size(), kTrialRows);
    const Matrix some = chosen_rows(rows, {candidate.rows.data(), candidate.rows.data() + n});
    const auto error_with = [&](const float* centre) {
        Matrix centres(n, rows.cols);
        for (size_t i = 0; i < n; ++i) {
            std::copy_n(centre, rows.cols, centres.row(i));
        }
        Scratch<uint8_t> codes(n * coding.loose_size());
        std::vector<RowError> errors(n);
        encode_with(coding, coding.codec(candidate.codec), n, some.row(0), centres.row(0),
                    {codes.data(), coding.loose_size(), false}, errors.data());
        return mean_squared_error(errors);
    };
    const FurtherCentre in_nibbles =
        further.rounded(candidate.codec, candidate.centre.data(), HUGE_VALF);
    Scratch<float> point(rows.cols);
    further.table().write(in_nibbles.point, point.data());
    const float exact_error = error_with(candidate.centre.data());
    const float moved =
        kernels().squared_distance(point.data(), candidate.centre.data(), rows.cols);
    // A code's error varies by chance, the less the more values it sums.
    const float allowed = kNibblesMayAdd + 3 / std::sqrt(static_cast<float>(n * rows.cols));
    if (moved < kNibblesMayAdd * exact_error ||
        error_with(point.data()) < (1 + allowed) * exact_error) {
        return in_nibbles;
    }
    return further.rounded(candidate.codec, candidate.centre.data(), 0);
}

}  // namespace

bool takes_centres(const Coding& coding) {
    return !coding.binarizer.towers && (coding.further || coding.codec().suits_centres());
}

void add_centres(ListDraft& draft, Rows rows, const idx_t* lists) {
    const Coding& coding = draft.coding();
    const size_t size = draft.contents().stored() + rows.rows;
    const size_t wanted = coding.further ? room_in(*coding.further, size)
                                         : room_in(FurtherCentres(coding.codec()), size);
    if (wanted == 0) {
        return;
    }
    std::map<idx_t, std::vector<size_t>> members;
    for (size_t i = 0; i < rows.rows; ++i) {
        if (lists[i] >= 0) {
            members[lists[i]].push_back(i);
        }
    }
    std::vector<NewCentre> candidates;
    for (auto& [list, own] : members) {
        candidates.push_back({static_cast<size_t>(list), std::move(own)});
    }
    std::stable_sort(
        candidates.begin(), candidates.end(),
        [](const NewCentre& a, const NewCentre& b) { return a.rows.size() > b.rows.size(); });
    candidates.resize(std::min(candidates.size(), kCandidatesPerCentre * wanted));
    FurtherCentres further = coding.further_or_none();
    parallel_for(candidates.size(), [&](size_t i) {
        if (coding.codec_count() > 1) {
            keep_one_codec(candidates[i], coding, rows);
        }
        place(candidates[i], draft, rows);
        rate(candidates[i], coding, further, rows);
    });
    std::stable_sort(candidates.begin(), candidates.end(),
                     [](const NewCentre& a, const NewCentre& b) { return a.gain > b.gain; });
    size_t count = 0;
    for (; count < candidates.size() && room_in(further, size) > 0 && candidates[count].gain > 0;
         ++count) {
        further.add(kept_form(candidates[count], coding, further, rows));
    }
    if (count > 0) {
        draft.set_further(std::make_shared<const FurtherCentres>(std::move(further)));
    }
}

void tend_centres(ListDraft& draft, bool grows) {
    if (!draft.coding().further) {
        return;
    }
    FurtherCentres further = *draft.coding().further;
    std::vector<size_t> counts(further.end());
    for (const CodeStore& list : draft.contents().first) {
        count_centres(list, counts);
    }
    further.keep_used(counts);
    if (grows && room_in(further, draft.contents().stored()) == 0) {
        further.retire(counts, further.count() / 2);
    }
    draft.set_further(std::make_shared<const FurtherCentres>(std::move(further)));
}

}  // namespace faiss_bebr
