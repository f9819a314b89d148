#include "python/bindings/abi/copy_on_write.h"

#include <algorithm>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "faiss_bebr/base/fork.h"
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

/// A copy of a stock virtual table, in which some methods first copy what they are about to change.
/// The type in its header stays the same, so FAISS sees no difference.
class Table {
public:
    explicit Table(const StockTable& stock) : words_(stock.slots - 2, stock.slots + stock.size) {
        words_.insert(words_.begin(), const_cast<void**>(stock.slots));
    }

    void* const* slots() const { return &words_[kHeader]; }

    /// Calls Before(object, arguments...), and then the stock method. No two methods may
    /// share a Before.
    template <auto Before, class Result, class... Arguments>
    void precede(const Method<Result(Arguments...)>& method) {
        static const Method<Result(Arguments...)> stock = method;
        const typename Method<Result(Arguments...)>::Function both =
            [](const void* object, Arguments... arguments) -> Result {
            Before(object, arguments...);
            return stock.in(static_cast<void* const*>(table_of(object)[-kHeader]))(object,
                                                                                   arguments...);
        };
        words_.at(kHeader + method.slot) = reinterpret_cast<void*>(both);
    }

private:
    static constexpr ptrdiff_t kHeader = 3;  ///< the stock table, and the two words of its header

    std::vector<void*> words_;
};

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

/// Null if the wheel does not export the table of the index's class. Tables live until the process
/// ends, because Python may delete indexes after static objects are gone.
const Table* table_for_codes(const void* index) {
    static ForkSafe<std::mutex> mutex;
    static auto& tables = *new std::map<std::string, Table>();
    const std::string mangled = type_of(index).name();
    const size_t first = std::min(mangled.find("Index"), mangled.size() - 1);
    const std::string name = mangled.substr(first, mangled.size() - first - 1);
    if (mangled != mangled_class(name) || find_symbol("_ZTV" + mangled) == nullptr) {
        return nullptr;
    }
    const std::lock_guard lock(mutex);
    const auto [entry, is_new] = tables.try_emplace(name, StockTable::of(name));
    if (Table& table = entry->second; is_new) {
        const IndexMethods& methods = index_methods();
        table.precede<own_codes<idx_t, const float*>>(methods.add);
        table.precede<own_codes<idx_t, const uint8_t*, const idx_t*>>(methods.add_sa_codes);
        table.precede<own_codes<const void*>>(methods.remove_ids);
        table.precede<own_codes<void*, idx_t>>(methods.merge_from);
        table.precede<drop_codes>(methods.reset);
    }
    return &entry->second;
}

const Table& table_for_lists() {
    static const Table& instance = *[] {
        const std::string stock = "ArrayInvertedLists";
        const std::string prefix = "_ZN5faiss18ArrayInvertedLists";
        Table table(StockTable::of(stock));
        table.precede<own_list<size_t, const idx_t*, const uint8_t*>>(
            Method<size_t(size_t, size_t, const idx_t*, const uint8_t*)>(
                stock, prefix + "11add_entriesEmmPKlPKh"));
        table.precede<own_list<size_t, size_t, const idx_t*, const uint8_t*>>(
            Method<void(size_t, size_t, size_t, const idx_t*, const uint8_t*)>(
                stock, prefix + "14update_entriesEmmmPKlPKh"));
        table.precede<own_list<size_t>>(Method<void(size_t, size_t)>(stock, prefix + "6resizeEmm"));
        return new Table(std::move(table));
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
        if (const Table* table = table_for_codes(index)) {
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
