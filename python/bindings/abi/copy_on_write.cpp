#include "python/bindings/abi/copy_on_write.h"

#include <algorithm>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "python/bindings/abi/edited_table.h"
#include "python/bindings/abi/fields.h"
#include "python/bindings/abi/index_methods.h"
#include "python/bindings/abi/library.h"

namespace faiss_bebr::wheel {

namespace {

struct Bindings {
    Class flat_codes{mangled_class("IndexFlatCodes"), mangled_class("Index")};
    Class ivf{mangled_class("IndexIVF"), mangled_class("Index")};
    Class hnsw{mangled_class("IndexHNSW"), mangled_class("Index")};
    Class id_map{"N5faiss18IndexIDMapTemplateINS_5IndexEEE", mangled_class("Index")};
    Class array_lists{mangled_class("ArrayInvertedLists"), mangled_class("InvertedLists")};
};

const Bindings& bindings() {
    static const Bindings instance;
    return instance;
}

template <class... Ignored>
void own_codes(const void* index, Ignored... /*arguments*/) {
    flat::codes(index).own();
}

void drop_codes(const void* index) {
    if (!flat::codes(index).is_owned) {
        flat::codes(index) = {true, {}, nullptr, 0, nullptr, nullptr, 0};
    }
}

template <class... Ignored>
void own_list(const void* lists, size_t list, Ignored... /*arguments*/) {
    if (list < invlists::codes(lists).size()) {
        // The caller may be moving a code of this list, so the mapping stays.
        MaybeOwnedVector<uint8_t>& codes = invlists::codes(lists)[list];
        std::shared_ptr<const void> mapping = codes.owner;
        codes.own();
        codes.owner = std::move(mapping);
    }
}

void own_codes_first(EditedTable& table) {
    const IndexMethods& methods = index_methods();
    table.precede<own_codes<idx_t, const float*>>(methods.add);
    table.precede<own_codes<idx_t, const uint8_t*, const idx_t*>>(methods.add_sa_codes);
    table.precede<own_codes<const void*>>(methods.remove_ids);
    table.precede<own_codes<void*, idx_t>>(methods.merge_from);
    table.precede<drop_codes>(methods.reset);
}

const EditedTable& table_for_lists() {
    static const EditedTable& instance = *[] {
        const std::string stock = "ArrayInvertedLists";
        const std::string prefix = "_ZN5faiss18ArrayInvertedLists";
        EditedTable table(StockTable::of(stock));
        table.precede<own_list<size_t, const idx_t*, const uint8_t*>>(
            Method<size_t(size_t, size_t, const idx_t*, const uint8_t*)>(
                stock, prefix + "11add_entriesEmmPKlPKh"));
        table.precede<own_list<size_t, size_t, const idx_t*, const uint8_t*>>(
            Method<void(size_t, size_t, size_t, const idx_t*, const uint8_t*)>(
                stock, prefix + "14update_entriesEmmmPKlPKh"));
        table.precede<own_list<size_t>>(Method<void(size_t, size_t)>(stock, prefix + "6resizeEmm"));
        return new EditedTable(std::move(table));
    }();
    return instance;
}

void copy_lists_on_write(void* lists) {
    if (lists == nullptr || !bindings().array_lists.contains(lists) ||
        std::all_of(invlists::codes(lists).begin(), invlists::codes(lists).end(),
                    [](const auto& codes) { return codes.is_owned; })) {
        return;
    }
    // remove_ids expects to see its changes through a pointer to the ids that it took before.
    for (MaybeOwnedVector<idx_t>& ids : invlists::ids(lists)) {
        ids.own();
    }
    if (bindings().array_lists.is_exactly(lists)) {
        store_unaligned(lists, table_for_lists().slots());
        return;
    }
    // Panorama lists, which have a third array.
    for (size_t list = 0; list < invlists::ids(lists).size(); list++) {
        own_list(lists, list);
    }
    if (Class(mangled_class("ArrayInvertedListsPanorama"), mangled_class("InvertedLists"))
            .is_exactly(lists)) {
        for (auto& sums :
             member_after<std::vector<MaybeOwnedVector<float>>>(invlists::ids(lists))) {
            sums.own();
        }
    }
}

}  // namespace

void copy_on_write(void* index) {
    if (bindings().flat_codes.contains(index) && !flat::codes(index).is_owned) {
        if (const EditedTable* table = EditedTable::for_class_of(index, own_codes_first)) {
            store_unaligned(index, table->slots());
        } else {
            own_codes(index);
        }
    } else if (bindings().ivf.contains(index)) {
        copy_lists_on_write(ivf::invlists(index));
    } else if (bindings().id_map.contains(index)) {
        wrapper::id_map.own(index);
    } else if (bindings().hnsw.contains(index)) {
        hnsw::levels.own(index);
        hnsw::offsets.own(index);
        hnsw::neighbors(index).own();
    }
}

Span<uint8_t> mapped_codes(const void* index) {
    if (!bindings().flat_codes.contains(index) || flat::codes(index).is_owned) {
        return {};
    }
    const MaybeOwnedVector<uint8_t>& codes = flat::codes(index);
    return {codes.c_ptr, codes.c_size, codes.owner};
}

bool are_mapped_lists(const void* lists) {
    return lists != nullptr && table_of(lists) == table_for_lists().slots();
}

}  // namespace faiss_bebr::wheel
