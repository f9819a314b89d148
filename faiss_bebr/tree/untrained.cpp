#include "faiss_bebr/tree/untrained.h"

#include <algorithm>
#include <vector>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/tree/nodes.h"

namespace faiss_bebr {

namespace {

OwnedIndex as_trained(const Host& host, const void* wrapper) {
    // FAISS would refuse too, but leak the room for the transformed rows.
    require(!host.inspect(wrapper).has_untrained_transform,
            "the index has a transform that is not trained; call train first");
    OwnedIndex copy = host.shadow(wrapper);
    *host.inspect(copy.get()).is_trained = true;
    return copy;
}

}  // namespace

void search_untrained(const Host& host, const void* wrapper,
                      FunctionRef<void(const void*)> search) {
    search(as_trained(host, wrapper).get());
}

void add_untrained(const Host& host, void* wrapper, FunctionRef<void(void*)> add) {
    const IndexFields node = host.inspect(wrapper);
    std::vector<IndexFields> children;
    for (size_t slot = 0; slot < node.children.size(); ++slot) {
        children.push_back(host.inspect(child_of(node, slot)));
        // A second stage that takes no rows must say so before the first has taken them.
        if (slot > 0 && !*children.back().is_trained) {
            host.add(child_of(node, slot), 0, nullptr);
        }
    }
    add(as_trained(host, wrapper).get());
    if (children[0].role == Role::IdMap) {
        follow_training(children[0], host.inspect(child_of(children[0], 0)));
    }
    *node.ntotal = *children[0].ntotal;
    *node.is_trained = std::all_of(children.begin(), children.end(),
                                   [](const IndexFields& child) { return *child.is_trained; });
}

}  // namespace faiss_bebr
