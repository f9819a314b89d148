#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "faiss_bebr/base/fork.h"
#include "faiss_bebr/base/span.h"
#include "faiss_bebr/codec/spec.h"

namespace faiss_bebr {

/// The codes of a Refine stage, where they lie in a mapped file. Row i belongs to label i.
struct MappedRows {
    std::weak_ptr<const void> mapping;
    const uint8_t* first = nullptr;
    size_t row_bytes = 0;
    size_t count = 0;

    /// Asks the system for the pages of these rows, so that the disk reads them side by side, and
    /// not one at each page fault. Does nothing once the mapping is gone.
    void prefetch(size_t n, const idx_t* labels) const;
};

/// The string ids of the file that an index was read from.
struct CarriedIds {
    Span<uint8_t> section;      ///< as the file has them
    bool under_id_map = false;  ///< whether they name the labels of an IndexIDMap
    /// Once rows have moved: for each label, its entry in the section, or -1.
    std::optional<std::vector<idx_t>> entries;
};

/// What an RBE index keeps for the tree around it, because a stock index has no place for it.
/// For any number of threads.
class Attachments {
public:
    /// Whether the index finds the lists of an IVF index, which adds to its scores.
    bool is_quantizer() const { return is_quantizer_; }
    void mark_as_quantizer() { is_quantizer_ = true; }

    MappedRows refinement() const;
    void set_refinement(MappedRows rows);

    /// Null if there are none.
    std::shared_ptr<const CarriedIds> string_ids() const;
    void set_string_ids(std::shared_ptr<const CarriedIds> ids);
    /// Label i has become what label order[i] was.
    void move_string_ids(const std::vector<idx_t>& order);

private:
    std::atomic<bool> is_quantizer_{false};
    mutable ForkSafe<std::mutex> mutex_;
    MappedRows refinement_;
    std::shared_ptr<const CarriedIds> string_ids_;
};

}  // namespace faiss_bebr
