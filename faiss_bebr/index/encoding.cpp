#include "faiss_bebr/index/encoding.h"

#include <algorithm>
#include <cstdio>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/runtime.h"
#include "faiss_bebr/index/checks.h"

namespace faiss_bebr {

namespace {

/// A later codec takes a row only if it errs less by this much. So rows of one source keep to one
/// codec, and a scan meets few blocks that have two.
constexpr float kLaterCodecMustReach = 0.8F;
/// A row that errs so many times as much as the training rows did tries the usual centre too.
constexpr float kPoorError = 4;

}  // namespace

void encode_with(const Coding& coding, const Codec& codec, size_t n, const float* rows,
                 const float* centres, const CodeTarget& target, RowError* errors) {
    const size_t d = codec.d();
    const bool has_bias = target.has_bias && coding.spec.metric == Metric::L2;
    Scratch<float> offsets(has_bias ? n * d : 0);
    codec.encode(n, rows, centres, coding.options.effort, target.codes, target.stride,
                 {has_bias ? offsets.data() : nullptr, errors});
    for (size_t i = 0; has_bias && i < n; ++i) {
        store_unaligned(target.from(i).codes + codec.code_size(),
                        codec.bias(rows + i * d, centres + i * d, &offsets[i * d], errors[i]));
    }
}

void encode_rows(const Coding& coding, size_t n, const float* rows, float* centres,
                 const CodeTarget& target, RowError* errors) {
    if (!coding.further) {
        return encode_with(coding, coding.codec(), n, rows, centres, target, errors);
    }
    const Kernels& simd = kernels();
    const size_t d = coding.codec().d();
    const size_t codecs = coding.codec_count();
    const size_t size = coding.loose_size();
    Scratch<CentreNumber> numbers(n * codecs);
    coding.further->find_nearest(n, rows, numbers.data());
    Scratch<float> own(n * d);
    Scratch<uint8_t> codes(n * size);
    Scratch<RowError> own_errors(n);
    // The nearest centre may lie in a direction that the codec has few bits for.
    const auto try_usual_centre = [&](size_t i) {
        Scratch<uint8_t> code(size, 0);
        RowError error{};
        encode_with(coding, coding.codec(), 1, rows + i * d, centres + i * d,
                    {code.data(), size, true}, &error);
        if (error.squared_error < own_errors[i].squared_error) {
            std::copy(code.begin(), code.end(), &codes[i * size]);
            std::copy_n(centres + i * d, d, &own[i * d]);
            own_errors[i] = error;
        }
    };
    for (size_t codec = 0; codec < codecs; ++codec) {
        for (size_t i = 0; i < n; ++i) {
            CentreNumber& number = numbers[i * codecs + codec];
            const float* const row = rows + i * d;
            coding.further->write(number, &own[i * d]);
            if (codec == 0 && (number == 0 || simd.squared_distance(row, centres + i * d, d) <=
                                                  simd.squared_distance(row, &own[i * d], d))) {
                number = 0;
                std::copy_n(centres + i * d, d, &own[i * d]);
            }
            store_unaligned(&codes[i * size + coding.number_offset()], number);
        }
        encode_with(coding, coding.codec(codec), n, rows, own.data(), {codes.data(), size, true},
                    own_errors.data());
        for (size_t i = 0; i < n; ++i) {
            if (codec == 0 && numbers[i * codecs] != 0 &&
                own_errors[i].squared_error > kPoorError * coding.codec().model().typical_error) {
                try_usual_centre(i);
            }
            if (codec == 0 ||
                (numbers[i * codecs + codec] != 0 &&
                 own_errors[i].squared_error < kLaterCodecMustReach * errors[i].squared_error)) {
                std::copy_n(&codes[i * size], size, target.from(i).codes);
                std::copy_n(&own[i * d], d, centres + i * d);
                errors[i] = own_errors[i];
            }
        }
    }
}

Scratch<uint8_t> encoded_row(const Coding& coding, const float* row, const float* usual) {
    Scratch<uint8_t> code(coding.loose_size(), 0);
    Scratch<float> centre(usual, usual + coding.codec().d());
    RowError error{};
    encode_rows(coding, 1, row, centre.data(), {code.data(), code.size(), true}, &error);
    return code;
}

void encode_documents(const Coding& coding, const float* x, size_t first, size_t end,
                      const UsualCentres& usual, const CodeTarget& target,
                      const std::function<void(const EncodedPiece&)>& observe) {
    const size_t d = coding.codec().d();
    parallel_ranges(end - first, EncodedPiece::kMostRows, [&](size_t start, size_t count) {
        start += first;
        std::vector<float> mapped;
        const float* rows = coding.binarizer.documents(count, x + start * coding.spec.d, mapped);
        require(are_in_range(mapped.data(), mapped.size()),
                "the binarizer maps a vector out of the range of floats");
        Scratch<float> centres(count * d);
        if (usual) {
            usual(start, count, rows, centres.data());
        }
        for (size_t i = 0; !usual && i < count; ++i) {
            std::copy_n(coding.codec().model().centre.data(), d, &centres[i * d]);
        }
        Scratch<RowError> errors(count);
        encode_rows(coding, count, rows, centres.data(), target.from(start), errors.data());
        if (observe) {
            observe({start, count, rows, centres.data(), errors.data()});
        }
    });
}

void round_trip(const Coding& coding, size_t n, const float* x, float* out) {
    const size_t size = coding.loose_size();
    std::vector<uint8_t> codes(n * size);
    encode_documents(coding, x, 0, n, {}, {codes.data(), size, false},
                     [&](const EncodedPiece& piece) {
                         coding.decode(piece.count, &codes[piece.first * size], size, nullptr,
                                       false, out + piece.first * coding.spec.d);
                     });
}

void warn_if_any(const std::string& warning) {
    if (!warning.empty()) {
        runtime().warn(warning);
    }
}

void Progress::advance(size_t count) {
    const size_t before = done_;
    done_ += count;
    if (verbose_ && count > 0 && before * 10 / total_ != done_ * 10 / total_) {
        std::printf("RBE: %s %zu of %zu vectors\n", doing_, done_, total_);
        std::fflush(stdout);
    }
}

}  // namespace faiss_bebr
