#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <optional>
#include <utility>
#include <vector>

#include "faiss_bebr/codec/codec.h"
#include "faiss_bebr/codec/direct_distance.h"
#include "faiss_bebr/scan/code_store.h"
#include "faiss_bebr/simd/kernels.h"

// Below the indexes every search maximises a score: the inner product, or minus the squared
// distance.
//
//     score = base + scale * (w . s) - penalty
//
// `base` is the query's score with the code's centre. `scale` and `penalty` belong to the code.

namespace faiss_bebr {

/// A stored vector's two terms.
struct RowTerms {
    float scale;  ///< without the codec's unit, which the query's weights hold
    float penalty;
    float gain = 0;  ///< on the base, which the penalty then holds
};

/// The factor of a forged code can overflow, and a NaN has no place in an order.
inline float ordered(float score) {
    return std::max(std::numeric_limits<float>::lowest(), score);
}

/// Writes the centre of the codes that are in a list and have a number.
using CentreWriter = std::function<void(uint32_t list, CentreNumber number, float* out)>;

/// One query's bases with the further centres, as one codec sees them.
struct FurtherBases {
    /// By number; null if codes have no numbers. A NaN for the centres of other codecs.
    float* values = nullptr;
    CentreNumber end = 0;  ///< here is one more NaN, for damaged numbers
    uint8_t number_bytes = 0;
    bool has_usual = true;  ///< whether the usual centre is this codec's
    const float* nearest =
        nullptr;  ///< the further centre nearest to the query, if it is this codec's

    /// @param usual  the base with the usual centre
    float of(CentreNumber number, float usual) const {
        return values == nullptr || (number == 0 && has_usual) ? usual
                                                               : values[std::min(number, end)];
    }
};

/// A query as weights in floats, for the codes of one codec. It borrows everything.
struct FloatQuery {
    const Codec* codec = nullptr;
    const float* x = nullptr;        ///< in the codec's space
    const float* weights = nullptr;  ///< one a bit, times the codec's unit and, for L2, times 2
    const CentreWriter* centres = nullptr;  ///< null if all codes have the codec's own centre
    FurtherBases further;
    float base = 0;  ///< of the codes that have the codec's own centre
    size_t sign_bytes = 0;
    Penalty penalty = Penalty::None;
    FactorLayout factors = FactorLayout::LengthRatio;
    float largest_weight = 0;
    /// The most by which a score may be off, for each unit of a row's scale and of its penalty.
    float scale_error = 0;
    float penalty_error = 0;

    FloatQuery() = default;
    /// @param rounding  Codec::query_rounding of what became the weights
    FloatQuery(const Codec& codec, Penalty penalty, const float* x, const float* weights,
               float rounding);

    /// @param bias  ignored unless the penalty is a bias
    RowTerms terms(const uint8_t* factor_bytes, const uint8_t* bias, float base) const {
        const Factor factor = load_factor(factor_bytes, factors);
        return {factor.scale,
                penalty == Penalty::None            ? 0
                : penalty == Penalty::SquaredLength ? factor.length * factor.length
                : penalty == Penalty::Bias          ? load_unaligned<float>(bias)
                                                    : -factor.gain * base,
                factor.gain};
    }
    RowTerms terms(const uint8_t* code, float base) const {
        return terms(code + sign_bytes, code + sign_bytes + kFactorBytes, base);
    }
    CentreNumber centre_of(const uint8_t* code) const {
        return load_centre_number(
            code + sign_bytes + kFactorBytes + (penalty == Penalty::Bias ? sizeof(float) : 0),
            further.number_bytes);
    }
    static float score(const RowTerms& row, float base, float sum) {
        return base + row.scale * sum - row.penalty;
    }
    /// How far that may be from the true score of the reconstruction.
    float error(const RowTerms& row, float base) const {
        return row.scale * scale_error + std::fabs(row.penalty) * penalty_error +
               kFloatError * std::fabs(base);
    }
    /// Whether scores are distances to reconstructions, which DirectDistance can give too.
    bool has_direct_distance() const {
        return (penalty == Penalty::SquaredLength || penalty == Penalty::Bias) &&
               codec->scores_reconstructions();
    }
    /// Whether a score's error could exceed the codec's tolerance, and there is a better one.
    bool needs_direct_distance(const RowTerms& row, float base, float score) const {
        return has_direct_distance() && error(row, base) > codec->model().tolerance * -score;
    }

    /// Of a few operations in floats, as a share of their operands.
    static constexpr float kFloatError = 0x1p-21F;
};

/// One query as each codec of an index sees it, the first codec's first. Borrowed.
struct CodecQueries {
    const FloatQuery* first;
    size_t count;

    const FloatQuery& operator[](size_t codec) const { return first[codec]; }
};

/// The scores that a search returns. Each comes from the weights, unless its error could exceed the
/// codec's tolerance; then it is a DirectDistance. For one thread.
class CodeScorer {
public:
    explicit CodeScorer(const FloatQuery& query) : query_(query) {}

    const FloatQuery& query() const { return query_; }
    float score(const uint8_t* code, float base, uint32_t list = 0) {
        return score_of_sum(code, signed_sum(query_.weights, code, query_.sign_bytes), base, list);
    }
    /// @param sum  the code's w . s
    float score_of_sum(const uint8_t* code, float sum, float base, uint32_t list);
    float direct_score(const uint8_t* code, uint32_t list);

private:
    FloatQuery query_;
    std::optional<DirectDistance> direct_;
    std::pair<uint32_t, CentreNumber> centre_;  ///< that direct_ has
};

/// A CodeScorer for each codec, for codes that are met one by one.
class CodeScorers {
public:
    explicit CodeScorers(CodecQueries query) : scorers_(query.first, query.first + query.count) {}

    /// Minus infinity if the code names no centre.
    /// @param usual  the base with the usual centre
    float score(const uint8_t* code, float usual, uint32_t list = 0);

private:
    Scratch<CodeScorer> scorers_;
};

}  // namespace faiss_bebr
