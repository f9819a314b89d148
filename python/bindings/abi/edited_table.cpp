#include "python/bindings/abi/edited_table.h"

#include <algorithm>
#include <map>
#include <mutex>
#include <string>

#include "faiss_bebr/base/fork.h"
#include "faiss_bebr/base/span.h"
#include "python/bindings/abi/library.h"

namespace faiss_bebr::wheel {

// Tables live until the process ends, because Python may delete indexes after static objects are
// gone.
bool EditedTable::give_to(void* index, void (*edit)(EditedTable&)) {
    static ForkSafe<std::mutex> mutex;
    static auto& tables = *new std::map<std::string, EditedTable>();
    const std::string mangled = type_of(index).name();
    const size_t first = std::min(mangled.find("Index"), mangled.size() - 1);
    const std::string name = mangled.substr(first, mangled.size() - first - 1);
    if (mangled != mangled_class(name) || find_symbol("_ZTV" + mangled) == nullptr) {
        return false;
    }
    const std::lock_guard lock(mutex);
    const auto [entry, is_new] = tables.try_emplace(name, StockTable::of(name));
    if (is_new) {
        edit(entry->second);
    }
    store_unaligned(index, entry->second.slots());
    return true;
}

}  // namespace faiss_bebr::wheel
