#pragma once

#include <algorithm>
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

/// Some ids, borrowed, as a faiss::IDSelectorArray holds them.
struct ListedIds {
    const idx_t* ids;
    size_t n;

    /// It borrows this object. AdmittedIds makes it quick.
    Selector selector() const {
        Selector selector;
        selector.object = this;
        selector.test = [](const void* object, idx_t id) {
            const auto& [first, count] = *static_cast<const ListedIds*>(object);
            return std::find(first, first + count, id) != first + count;
        };
        selector.describe = [](const void* object, SelectorIds& out) {
            out.kind = SelectorIds::Kind::Array;
            out.array = static_cast<const ListedIds*>(object)->ids;
            out.array_size = static_cast<const ListedIds*>(object)->n;
        };
        return selector;
    }
};

}  // namespace faiss_bebr
