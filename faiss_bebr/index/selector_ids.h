#pragma once

#include <cstddef>
#include <cstdint>
#include <unordered_set>

#include "faiss_bebr/scan/selector.h"

namespace faiss_bebr {

/// The members of one of FAISS's own selectors, borrowed. With these, its ids can be listed.
struct SelectorIds {
    /// IDSelectorRange, IDSelectorArray and so on.
    enum class Kind : uint8_t { Unknown, Range, Array, Batch, Bitmap };

    Kind kind = Kind::Unknown;
    idx_t imin = 0;  ///< of a Range
    idx_t imax = 0;
    const idx_t* array = nullptr;
    size_t array_size = 0;
    const std::unordered_set<idx_t>* set = nullptr;  ///< of a Batch
    const uint8_t* bits = nullptr;                   ///< a Bitmap, or the Bloom filter of a Batch
    size_t bytes = 0;

    /// Null, or that of an IndexIDMap: id i is admitted if the members above hold id_map[i].
    const idx_t* id_map = nullptr;
    size_t id_map_size = 0;

    static SelectorIds of(const Selector& selector) {
        SelectorIds ids;
        if (selector && selector.describe != nullptr) {
            selector.describe(selector.object, ids);
        }
        return ids;
    }

    /// Those of an IDSelectorTranslated around `inner`.
    static SelectorIds translated(const Selector& inner, const idx_t* id_map, size_t size) {
        SelectorIds ids = of(inner);
        if (ids.id_map != nullptr || size == 0) {
            return {};
        }
        ids.id_map = id_map;
        ids.id_map_size = size;
        return ids;
    }
};

}  // namespace faiss_bebr
