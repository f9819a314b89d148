#pragma once

#include <faiss/utils/Heap.h>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

namespace faiss_bebr::benchmarks {

/// The paper's baseline: exhaustive search over recurrent codes with a popcount for each pair of
/// planes. A code is kWords words: plane after plane, each worth half of the one before.
template <size_t kWords, size_t kPlanes>
class BitwiseIndex {
public:
    explicit BitwiseIndex(std::vector<uint64_t> codes) : codes_(std::move(codes)) {
        for (size_t at = 0; at < codes_.size(); at += kWords) {
            const auto squared_norm = static_cast<float>(product(&codes_[at], &codes_[at]));
            inverse_norms_.push_back(1 / std::sqrt(squared_norm));
        }
    }

    /// Writes the k best scores, best first, and their rows.
    void search(const uint64_t* query, size_t k, float* scores, int64_t* rows) const {
        faiss::minheap_heapify(k, scores, rows);
        float worst = scores[0];
        // A local copy stays in registers, which the heap's stores could otherwise overwrite.
        uint64_t words[kWords];
        std::copy_n(query, kWords, words);
        const size_t n = inverse_norms_.size();
        for (size_t i = 0; i < n; ++i) {
            const float score =
                static_cast<float>(product(words, &codes_[i * kWords])) * inverse_norms_[i];
            if (score > worst) {
                faiss::minheap_replace_top(k, scores, rows, score, static_cast<int64_t>(i));
                worst = scores[0];
            }
        }
        faiss::minheap_reorder(k, scores, rows);
    }

private:
    static constexpr size_t kPlaneWords = kWords / kPlanes;

    /// The dot product of two codes, in units of the last plane's square.
    static int product(const uint64_t* a, const uint64_t* b) {
        constexpr int kTopLevel = (1 << kPlanes) - 1;
        int differences = 0;
        for (size_t i = 0; i < kPlanes; ++i) {
            for (size_t j = 0; j < kPlanes; ++j) {
                for (size_t w = 0; w < kPlaneWords; ++w) {
                    const uint64_t differing = a[i * kPlaneWords + w] ^ b[j * kPlaneWords + w];
                    differences += __builtin_popcountll(differing) << (2 * kPlanes - 2 - i - j);
                }
            }
        }
        return static_cast<int>(64 * kPlaneWords) * kTopLevel * kTopLevel - 2 * differences;
    }

    std::vector<uint64_t> codes_;
    std::vector<float> inverse_norms_;
};

}  // namespace faiss_bebr::benchmarks
