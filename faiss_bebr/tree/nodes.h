#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/tree/host.h"

namespace faiss_bebr {

// Steps that the operations in this folder share.

/// No tree in a file is deeper, so a file or a cycle cannot exhaust the stack.
constexpr int kMaxTreeDepth = 32;

OwnedIndex no_index();

/// Child `slot` of a node; may be null.
void* child_of(const IndexFields& node, size_t slot);
/// Puts `child` in a slot of an index that owns its children, and deletes what was there.
void replace_child(const IndexFields& node, size_t slot, OwnedIndex child);

/// An IndexIDMap does not notice when its child trains itself in an add.
void follow_training(const IndexFields& node, const IndexFields& child);

/// The n rows of x as the index inside an IndexPreTransform gets them.
std::vector<float> transformed(const Host& host, const void* index, size_t n, const float* x);

/// The quantizer of our inverted lists. Throws if there is none.
const void* quantizer_of(const IndexFields& node);

/// Throws if the d or the metric_type of an RBE index has been assigned another value.
void check_fixed_fields(const IndexFields& node);

/// What stock FAISS writes for a small index.
std::vector<uint8_t> stock_bytes(const Host& host, const void* index);
OwnedIndex from_stock_bytes(const Host& host, const std::vector<uint8_t>& bytes);

/// A new RBE index that has this state.
OwnedIndex make_restored(const Host& host, const IndexState& state, OwnedIndex quantizer);

/// An IndexIDMap, or one with a reverse map, around an index that has a row for each id.
OwnedIndex under_id_map(const Host& host, OwnedIndex index, const std::vector<idx_t>& ids,
                        bool has_reverse_map);

/// A stock wrapper as stock FAISS can write or clone it: a shallow copy in which a placeholder
/// stands for each child that holds an RBE index. The original is not touched, and must outlive it.
class Shadow {
public:
    /// Throws if the wrapper is of a class that cannot be copied in this way.
    Shadow(const Host& host, const void* index);

    const void* get() const { return copy_.get(); }
    /// The slots that hold placeholders, in order.
    const std::vector<uint32_t>& slots() const { return slots_; }

private:
    std::vector<OwnedIndex> placeholders_;
    std::vector<uint32_t> slots_;
    OwnedIndex copy_;
};

}  // namespace faiss_bebr
