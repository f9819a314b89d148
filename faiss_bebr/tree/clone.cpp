#include "faiss_bebr/tree/clone.h"

#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/tree/nodes.h"
#include "faiss_bebr/tree/walk.h"

namespace faiss_bebr {

OwnedIndex clone_with(const Host& host, const Node& node, const StateEdit& edit) {
    OwnedIndex clone = no_index();
    // The quantizer is copied under the same lock, since training changes both.
    node.core->visit([&](const IndexState& original) {
        IndexState state = original;
        edit(state);
        OwnedIndex quantizer =
            state.kind == IndexKind::Lists ? clone_tree(host, quantizer_of(node)) : no_index();
        clone = make_restored(host, state, std::move(quantizer));
    });
    return clone;
}

OwnedIndex clone_tree(const Host& host, const void* index) {
    require(index != nullptr, "clone_index: the index is null");
    if (!holds_rbe(host, index)) {
        return host.stock_clone(index);
    }
    const Node node = host.inspect(index);
    if (node.role == Role::Ours) {
        return clone_with(host, node, [](IndexState& /*state*/) {});
    }
    const Shadow shadow(host, index);
    OwnedIndex clone = host.stock_clone(shadow.get());
    for (const uint32_t slot : shadow.slots()) {
        replace_child(host.inspect(clone.get()), slot, clone_tree(host, child_of(node, slot)));
    }
    return clone;
}

}  // namespace faiss_bebr
