#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <vector>

#include "faiss_bebr/scan/filter.h"
#include "faiss_bebr/scan/query.h"

namespace faiss_bebr {

/// A stored vector and its exact key.
struct Scored {
    float key;
    uint32_t list;
    size_t row;
    idx_t id;

    /// Best first; of equal keys, the lower id.
    bool operator<(const Scored& other) const {
        if (key != other.key) {
            return key > other.key;
        }
        return id != other.id       ? id < other.id
               : list != other.list ? list < other.list
                                    : row < other.row;
    }
};

/// What a search keeps: the best k admitted vectors among those whose key exceeds `floor`.
struct Goal {
    size_t k = std::numeric_limits<size_t>::max();
    float floor = -std::numeric_limits<float>::infinity();
    Filter filter;

    bool is_range() const { return k == std::numeric_limits<size_t>::max(); }
};

/// Leaves in `found` what meets the goal's k and floor, best first.
void keep_best(const Goal& goal, std::vector<Scored>& found);

/// The rows of a store that one call of the scan kernel covers.
struct Stretch {
    const CodeStore* store;
    uint32_t list;
    size_t first;  ///< a multiple of kBlockRows
    size_t end;    ///< rows of the store from here on do not count
};

/// One query's way from the hits of a scan to exact results, in three steps of rising cost:
///
///   1. the head's tables bound a key from above (head.h); the kernel drops what is under the bar
///   2. the tail's byte weights narrow the key to an interval
///   3. at the end, floats score those whose interval still reaches the bar
///
/// The bar is the k-th best of the lower bounds, each capped by its upper bound from step 1. So
/// whatever the bar has dropped could not have raised it, and the results do not depend on the
/// order of the scan, on batches or on threads. That also lets most hits put off step 2 until the
/// bar has risen past them.
///
/// For one thread. Reusing an object saves its allocations.
class Shortlist {
public:
    /// @param sigmas  how much room the tail gets in step 1
    void start(const Codec& codec, const ExactQuery& query, size_t head_bytes, float sigmas,
               const Goal& goal);

    /// The kernel's view of this query, for vectors with the given base.
    ScanQuery scan_query(float base, ScanHit* hits) const {
        return {head_.tables(), upper_gain_, upper_offset_, base, bar_, hits, 0};
    }
    /// The same for every query of one index.
    size_t lead_bytes() const { return head_.lead_bytes(); }
    void take(const Stretch& stretch, const ScanQuery& scanned);

    /// Takes every hit so far through step 2.
    void settle();
    /// Takes over what another shortlist of the same query has found in other rows.
    void merge(Shortlist& other);
    /// The results, best first. They live until the next start.
    const std::vector<Scored>& finish();

private:
    /// The hits of one stretch that were put off.
    struct Batch {
        Stretch stretch;
        float base;
        size_t count;
    };
    /// A vector that has passed step 1.
    struct Candidate {
        const CodeStore* store;
        size_t row;
        uint32_t list;
        float base;
        float upper;
    };
    /// What step 2 needs to know of it.
    struct Waiting {
        Candidate candidate;
        const uint8_t* factor;
        uint32_t bias_offset;
        uint32_t head_sum;
    };

    /// Enough tails in flight to hide the latency of memory.
    static constexpr size_t kWaitingRows = 16;

    void thin_put_off();
    void settle_put_off();
    void enqueue(const Stretch& stretch, float base, const ScanHit& hit);
    void narrow();
    void raise_bar(float lower);
    void drop_under_bar();
    void score_pool();
    void score(size_t first, size_t end);

    ExactQuery query_;
    Goal goal_;
    TableWeights head_;
    RowWeights tail_;
    float upper_gain_ = 0;
    float upper_offset_ = 0;
    float margin_ = 0;

    float bar_ = 0;
    std::vector<float> lowers_;  ///< a heap of the best k, least on top

    float lead_ = 0;  ///< a hit this far over the bar is likely to raise it
    std::vector<Batch> batches_;
    std::vector<ScanHit> put_off_;

    // Waiting for step 2, while their tails are prefetched.
    size_t waiting_count_ = 0;
    std::array<Waiting, kWaitingRows> waiting_;
    std::array<const uint8_t*, kWaitingRows> tails_;

    std::vector<Candidate> pool_;  ///< waiting for step 3
    size_t pool_limit_ = 0;
    std::vector<Scored> scored_;
    std::vector<uint8_t> code_;
};

}  // namespace faiss_bebr
