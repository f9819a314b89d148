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
    Class flat_codes{"IndexFlatCodes"};
    Class ivf{"IndexIVF"};
    Class hnsw{"IndexHNSW"};
    Class id_map{"IndexIDMapTemplate<Index>"};
    Class array_lists{"ArrayInvertedLists", "InvertedLists"};
};

const Bindings& bindings() {
    static const Bindings instance;
    return instance;
}

void own_list(const void* lists, size_t list) {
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
    const auto own = [](const void* index, auto... /*arguments*/) { flat::codes(index).own(); };
    table.precede(methods.add, own);
    table.precede(methods.add_sa_codes, own);
    table.precede(methods.remove_ids, own);
    table.precede(methods.merge_from, own);
    table.precede(methods.reset, [](const void* index) {
        if (!flat::codes(index).is_owned) {
            flat::codes(index) = {true, {}, nullptr, 0, nullptr, nullptr, 0};
        }
    });
}

const EditedTable& table_for_lists() {
    static const EditedTable& instance = *[] {
        const std::string stock = "ArrayInvertedLists";
        const std::string prefix = "_ZN5faiss18ArrayInvertedLists";
        const auto own = [](const void* lists, size_t list, auto...) { own_list(lists, list); };
        EditedTable table(StockTable::of(stock));
        table.precede(Method<size_t(size_t, size_t, const idx_t*, const uint8_t*)>(
                          stock, prefix + "11add_entriesEmmPKlPKh"),
                      own);
        table.precede(Method<void(size_t, size_t, size_t, const idx_t*, const uint8_t*)>(
                          stock, prefix + "14update_entriesEmmmPKlPKh"),
                      own);
        table.precede(Method<void(size_t, size_t)>(stock, prefix + "6resizeEmm"), own);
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
    if (Class("ArrayInvertedListsPanorama", "InvertedLists").is_exactly(lists)) {
        for (auto& sums :
             member_after<std::vector<MaybeOwnedVector<float>>>(invlists::ids(lists))) {
            sums.own();
        }
    }
}

}  // namespace

void copy_on_write(void* index) {
    if (bindings().flat_codes.contains(index) && !flat::codes(index).is_owned) {
        if (!EditedTable::give_to(index, own_codes_first)) {
            flat::codes(index).own();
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
