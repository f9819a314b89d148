#include "faiss_bebr/tree/clone.h"

#include <algorithm>
#include <string_view>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/tree/link.h"
#include "faiss_bebr/tree/nodes.h"
#include "faiss_bebr/tree/walk.h"

namespace faiss_bebr {

namespace {

// FAISS cannot clone some transforms that it can save, such as L2norm. But it saves OPQ as a plain
// linear transform, "LTra", which can no longer be trained.
OwnedIndex clone_transforms(const Host& host, const void* index) {
    constexpr std::string_view kPlain = "LTra";
    const std::vector<uint8_t> bytes = stock_bytes(host, index);
    const bool may_lose_training =
        !*host.inspect(index).is_trained &&
        std::search(bytes.begin(), bytes.end(), kPlain.begin(), kPlain.end()) != bytes.end();
    return may_lose_training ? host.stock_clone(index) : from_stock_bytes(host, bytes);
}

/// Whether a wrapper is an IndexPreTransform, or has one as a stock stage.
bool has_stock_transforms(const Host& host, const IndexFields& node) {
    bool found = node.role == Role::Transform;
    for (size_t slot = 0; node.role == Role::Refine && slot < node.children.size(); ++slot) {
        const void* child = child_of(node, slot);
        found = found || (child != nullptr && !holds_rbe(host, child) &&
                          host.inspect(child).role == Role::Transform);
    }
    return found;
}

OwnedIndex clone_wrapper(const Host& host, const void* shadow, const IndexFields& node) {
    if (node.role == Role::Holder) {
        // FAISS 1.13 returns null as the clone of an IndexRowwiseMinMax.
        return from_stock_bytes(host, stock_bytes(host, shadow));
    }
    return has_stock_transforms(host, node) ? clone_transforms(host, shadow)
                                            : host.stock_clone(shadow);
}

}  // namespace

OwnedIndex clone_with(const Host& host, const void* index, const StateEdit& edit) {
    const IndexFields node = host.inspect(index);
    check_fixed_fields(node);
    OwnedIndex clone = no_index();
    // The quantizer is copied under the same lock, since training changes both.
    node.impl->visit([&](const IndexState& original) {
        IndexState state = original;
        edit(state);
        OwnedIndex quantizer =
            state.kind == IndexKind::IVF ? clone_tree(host, quantizer_of(node)) : no_index();
        clone = make_restored(host, state, std::move(quantizer));
    });
    host.copy_settings(index, clone.get());
    host.inspect(clone.get())
        .impl->attachments()
        .set_string_ids(node.impl->attachments().string_ids());
    return clone;
}

OwnedIndex clone_tree(const Host& host, const void* index) {
    require(index != nullptr, "clone_index: the index is null");
    if (!holds_rbe(host, index)) {
        return keep_changeable(host, host.stock_clone(index));
    }
    const IndexFields node = host.inspect(index);
    if (node.role == Role::Ours) {
        return clone_with(host, index, [](IndexState& /*state*/) {});
    }
    return clone_around(
        host, index, [&](size_t /*slot*/, const void* child) { return clone_tree(host, child); });
}

OwnedIndex clone_around(const Host& host, const void* index,
                        const std::function<OwnedIndex(size_t slot, const void* child)>& make) {
    const IndexFields node = host.inspect(index);
    const Shadow shadow(host, index);
    OwnedIndex clone = keep_changeable(host, clone_wrapper(host, shadow.get(), node));
    const IndexFields copy = host.inspect(clone.get());
    for (const uint32_t slot : shadow.slots()) {
        OwnedIndex child = make(slot, child_of(node, slot));
        follow_training(copy, host.inspect(child.get()));
        replace_child(copy, slot, std::move(child));
    }
    return linked(host, std::move(clone));
}

}  // namespace faiss_bebr
