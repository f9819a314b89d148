#include "faiss_bebr/scan/score.h"

namespace faiss_bebr {

FloatQuery::FloatQuery(const Codec& codec, Penalty penalty, const float* x, const float* weights,
                       float rounding)
    : codec(&codec),
      x(x),
      weights(weights),
      sign_bytes(codec.nbits() / 8),
      penalty(penalty),
      factors(codec.model().factor_layout()),
      largest_weight(kernels().max_abs(weights, codec.nbits())),
      penalty_error(kFloatError) {
    // Twice four deviations of the rounding errors' product with an offset, which is no longer than
    // its scale.
    constexpr float kRoundingSigmas = 4.6F;
    scale_error = 4 * kFloatError * largest_weight + kRoundingSigmas * rounding;
    if (penalty == Penalty::SquaredLength && has_direct_distance()) {
        penalty_error += squared_length_error(factors);
    }
}

float CodeScorer::score_of_sum(const uint8_t* code, float sum, float base, uint32_t list) {
    const RowTerms row = query_.terms(code, base);
    const float score = FloatQuery::score(row, base, sum);
    return query_.needs_direct_distance(row, base, score) ? direct_score(code, list) : score;
}

float CodeScorer::direct_score(const uint8_t* code, uint32_t list) {
    const std::pair centre_name(list, query_.centre_of(code));
    if (!direct_ || centre_name != centre_) {
        const std::vector<float>& own = query_.codec->model().centre;
        Scratch<float> centre(own.begin(), own.end());
        if (query_.centres != nullptr) {
            (*query_.centres)(list, centre_name.second, centre.data());
        }
        direct_.emplace(*query_.codec).set_target(query_.x, centre.data());
        centre_ = centre_name;
    }
    return -direct_->to(code);
}

float CodeScorers::score(const uint8_t* code, float usual, uint32_t list) {
    for (CodeScorer& scorer : scorers_) {
        const FloatQuery& query = scorer.query();
        if (const float base = query.further.of(query.centre_of(code), usual); !std::isnan(base)) {
            return scorer.score(code, base, list);
        }
    }
    return -HUGE_VALF;
}

}  // namespace faiss_bebr
