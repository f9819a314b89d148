#include "python/bindings/abi/virtual_method.h"

#include <dlfcn.h>
#include <link.h>

#include <algorithm>
#include <map>
#include <mutex>

#include "faiss_bebr/base/fork.h"
#include "python/bindings/abi/library.h"

namespace faiss_bebr::wheel {

namespace {

StockTable look_up(const std::string& class_name) {
    constexpr size_t kHeaderWords = 2;
    void* table = symbol("_ZTV" + mangled_class(class_name));
    Dl_info info;
    ElfW(Sym)* entry = nullptr;
    require(dladdr1(table, &info, reinterpret_cast<void**>(&entry), RTLD_DL_SYMENT) != 0 &&
                entry != nullptr,
            "the virtual table of ", class_name, " has no size");
    return {static_cast<void**>(table) + kHeaderWords,
            entry->st_size / sizeof(void*) - kHeaderWords};
}

}  // namespace

StockTable StockTable::of(const std::string& class_name) {
    // dladdr1 walks the library's whole symbol table.
    static ForkSafe<std::mutex> mutex;
    static std::map<std::string, StockTable> known;
    const std::lock_guard lock(mutex);
    auto found = known.find(class_name);
    if (found == known.end()) {
        found = known.emplace(class_name, look_up(class_name)).first;
    }
    return found->second;
}

std::optional<size_t> StockTable::find(const std::string& symbol) const {
    void* function = find_symbol(symbol);
    void* const* end = slots + size;
    void* const* found = std::find(slots, end, function);
    if (function == nullptr || found == end) {
        return std::nullopt;
    }
    require(std::find(found + 1, end, function) == end, symbol, " fills two virtual slots");
    return found - slots;
}

size_t slot_of(const std::string& class_name, const std::string& symbol) {
    const std::optional<size_t> slot = StockTable::of(class_name).find(symbol);
    if (!slot) {
        fail(class_name, " has no virtual method ", symbol);
    }
    return *slot;
}

}  // namespace faiss_bebr::wheel
