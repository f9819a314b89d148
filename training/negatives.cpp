#include "training/negatives.h"

#include <algorithm>
#include <limits>

namespace faiss_bebr::training {
namespace {

constexpr size_t kFilterBits = size_t{1} << 15;

}  // namespace

std::vector<Origin> origins_of(const std::vector<uint64_t>& documents,
                               const std::vector<uint64_t>& queries) {
    std::vector<Origin> origins(documents.size());
    for (size_t i = 0; i < documents.size(); ++i) {
        origins[i] = {documents[i], i < queries.size() ? queries[i] : documents[i]};
    }
    return origins;
}

FalseNegatives::FalseNegatives(const Origin* anchors, size_t count) : maybe_(kFilterBits) {
    for (size_t i = 0; i < count; ++i) {
        for (const uint64_t hash : {anchors[i].document, anchors[i].query}) {
            anchors_.emplace_back(hash, i);
            maybe_[hash % kFilterBits] = true;
        }
    }
    std::sort(anchors_.begin(), anchors_.end());
}

void FalseNegatives::mask(const Origin* origins, size_t count, float* scores, size_t stride) const {
    for (size_t column = 0; column < count; ++column) {
        for (const uint64_t hash : {origins[column].document, origins[column].query}) {
            if (!maybe_[hash % kFilterBits]) {
                continue;
            }
            auto match = std::lower_bound(anchors_.begin(), anchors_.end(),
                                          std::pair<uint64_t, size_t>(hash, 0));
            for (; match != anchors_.end() && match->first == hash; ++match) {
                scores[match->second * stride + column] = -std::numeric_limits<float>::infinity();
            }
        }
    }
}

void Queue::push(Matrix vectors, std::vector<Origin> origins) {
    batches_.emplace_back(std::move(vectors), std::move(origins));
    if (batches_.size() > capacity_) {
        batches_.pop_front();
    }
}

void Queue::add_to(std::vector<Negatives>& negatives) const {
    for (const auto& [vectors, origins] : batches_) {
        negatives.push_back({vectors, origins.data()});
    }
}

}  // namespace faiss_bebr::training
