#include "python/bindings/abi/edited_table.h"

#include <algorithm>
#include <map>
#include <mutex>
#include <string>

#include "faiss_bebr/base/fork.h"
#include "python/bindings/abi/library.h"

namespace faiss_bebr::wheel {

// Tables live until the process ends, because Python may delete indexes after static objects are
// gone.
const EditedTable* EditedTable::for_class_of(const void* index, void (*edit)(EditedTable&)) {
    static ForkSafe<std::mutex> mutex;
    static auto& tables = *new std::map<std::string, EditedTable>();
    const std::string mangled = type_of(index).name();
    const size_t first = std::min(mangled.find("Index"), mangled.size() - 1);
    const std::string name = mangled.substr(first, mangled.size() - first - 1);
    if (mangled != mangled_class(name) || find_symbol("_ZTV" + mangled) == nullptr) {
        return nullptr;
    }
    const std::lock_guard lock(mutex);
    const auto [entry, is_new] = tables.try_emplace(name, StockTable::of(name));
    if (is_new) {
        edit(entry->second);
    }
    return &entry->second;
}

}  // namespace faiss_bebr::wheel
