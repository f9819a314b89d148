#include "faiss_bebr/index/ivf/centres.h"

#include <algorithm>

#include "faiss_bebr/index/result_handler.h"

namespace faiss_bebr {

void Centres::write(idx_t list, float* out) const {
    const bool has_centroid = list >= 0 && !is_mean(list);
    const float* from =
        has_centroid ? coarse_.centroid(static_cast<size_t>(list), out) : mean_.data();
    if (has_centroid && are_mixed()) {
        kernels().add_scaled(mix(list)[0], from, nullptr, mean_.size(), out);
        kernels().add_scaled(mix(list)[1], mean_.data(), out, mean_.size(), out);
    } else if (from != out) {
        std::copy_n(from, mean_.size(), out);
    }
}

float Centres::base(const FloatQuery& query, idx_t list, const float* score, float* scratch) const {
    const auto score_of = [&](const float* x) {
        return exact_score(metric_, query.x, x, mean_.size());
    };
    const auto centroid_score = [&] {
        return score != nullptr ? *score
                                : score_of(coarse_.centroid(static_cast<size_t>(list), scratch));
    };
    if (!are_mixed()) {
        return centroid_score();
    }
    if (is_mean(list)) {
        return query.base;
    }
    const float* const weights = mix(list);
    if (metric_ == Metric::InnerProduct) {
        return weights[0] * centroid_score() + weights[1] * query.base;
    }
    write(list, scratch);
    return score_of(scratch);
}

std::vector<float> whole_vector_mix(size_t nlist) {
    std::vector<float> mix(2 * nlist);
    for (size_t list = 0; list < nlist; ++list) {
        mix[2 * list + 1] = 1;
    }
    return mix;
}

}  // namespace faiss_bebr
