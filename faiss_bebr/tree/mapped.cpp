#include "faiss_bebr/tree/mapped.h"

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/tree/nodes.h"

namespace faiss_bebr {

namespace {

void keep_children_changeable(const Host& host, const void* index) {
    const IndexFields node = host.inspect(index);
    for (size_t slot = 0; slot < node.children.size(); slot++) {
        if (void* child = child_of(node, slot)) {
            keep_children_changeable(host, child);
            store_unaligned(node.children[slot], host.copy_on_write(child));
        }
    }
}

}  // namespace

OwnedIndex keep_changeable(const Host& host, OwnedIndex index) {
    require(index != nullptr, "FAISS could not copy a stock index inside this one");
    keep_children_changeable(host, index.get());
    void* changeable = host.copy_on_write(index.get());
    static_cast<void>(index.release());
    index.reset(changeable);
    return index;
}

}  // namespace faiss_bebr
