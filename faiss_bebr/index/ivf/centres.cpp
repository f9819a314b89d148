#include "faiss_bebr/index/ivf/centres.h"

#include <algorithm>

#include "faiss_bebr/index/result_handler.h"

namespace faiss_bebr {

void Centres::write(CentreId centre, float* out) const {
    const bool has_centroid = centre != CentreId::OfCodec;
    const float* from =
        has_centroid ? coarse_.centroid(static_cast<size_t>(centre), out) : mean_.data();
    if (has_centroid && are_mixed()) {
        kernels().add_scaled(mix(centre)[0], from, nullptr, mean_.size(), out);
        kernels().add_scaled(mix(centre)[1], mean_.data(), out, mean_.size(), out);
    } else if (from != out) {
        std::copy_n(from, mean_.size(), out);
    }
}

float Centres::base(const FloatQuery& query, CentreId centre, const float* score,
                    float* scratch) const {
    const auto score_of = [&](const float* x) {
        return exact_score(metric_, query.x, x, mean_.size());
    };
    const auto centroid_score = [&] {
        return score != nullptr ? *score
                                : score_of(coarse_.centroid(static_cast<size_t>(centre), scratch));
    };
    if (!are_mixed()) {
        return centroid_score();
    }
    const float* const weights = mix(centre);
    if (weights[0] == 0 && weights[1] == 1) {
        return query.base;
    }
    if (metric_ == Metric::InnerProduct) {
        return weights[0] * centroid_score() + weights[1] * query.base;
    }
    write(centre, scratch);
    return score_of(scratch);
}

}  // namespace faiss_bebr
