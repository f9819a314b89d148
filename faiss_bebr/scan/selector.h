#pragma once

#include <cstddef>

#include "faiss_bebr/codec/spec.h"

namespace faiss_bebr {

struct SelectorIds;

/// A faiss::IDSelector. An empty one admits every id.
struct Selector {
    bool (*test)(const void* object, idx_t id) = nullptr;
    const void* object = nullptr;
    /// Whether a faiss::IndexIDMap or a Refine stage made it. Those assume that a removal shifts
    /// later ids down.
    bool translated = false;
    /// Null, or tells how the object holds its ids (index/selector_ids.h).
    void (*describe)(const void* object, SelectorIds& out) = nullptr;

    explicit operator bool() const { return object != nullptr; }
    bool is_member(idx_t id) const { return object == nullptr || test(object, id); }
};

}  // namespace faiss_bebr
