#include "faiss_bebr/scan/goal.h"

#include "faiss_bebr/base/best_first.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

void SearchGoal::keep_best(Scratch<Scored>& found) const {
    const auto keep = [&found](const auto& stays) {
        size_t count = 0;
        for (const Scored one : found) {
            found[count] = one;
            count += stays(one.score) ? 1 : 0;
        }
        found.resize(count);
    };
    keep([this](float score) { return score > min_score; });
    if (found.size() / 2 > k) {
        Scratch<float> scores(found.size());
        std::transform(found.begin(), found.end(), scores.begin(),
                       [](const Scored& one) { return one.score; });
        const float least = kernels().kth_largest(scores.data(), scores.size(), k);
        keep([least](float score) { return score >= least; });
    }
    if (found.size() / 4 > k) {  // Many tie.
        std::nth_element(found.begin(), found.begin() + static_cast<ptrdiff_t>(k), found.end());
        found.resize(k);
    }
    sort_best_first(found);
    found.resize(std::min(found.size(), k));
}

}  // namespace faiss_bebr
