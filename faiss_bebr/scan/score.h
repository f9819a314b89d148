#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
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
// `base` belongs to the query (and the inverted list), `scale` and `penalty` to the stored vector.

namespace faiss_bebr {

/// A stored vector's two terms.
struct RowTerms {
    float scale;  ///< without the codec's unit, which the query's weights hold
    float penalty;
    float gain = 0;  ///< on the base, which the penalty then holds
};

/// Writes the centre of an inverted list.
using ListCentres = std::function<void(uint32_t list, float* out)>;

/// A query as weights in floats. It borrows everything.
struct FloatQuery {
    const Codec* codec = nullptr;
    const float* x = nullptr;        ///< in the codec's space
    const float* weights = nullptr;  ///< one a bit, times the codec's unit and, for L2, times 2
    const ListCentres* centres = nullptr;  ///< null if codes have the codec's own centre
    float base = 0;                        ///< of the codes that have the codec's own centre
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
    uint32_t list_ = 0;  ///< whose centre direct_ has
};

}  // namespace faiss_bebr
