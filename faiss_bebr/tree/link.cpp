#include "faiss_bebr/tree/link.h"

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/tree/nodes.h"
#include "faiss_bebr/tree/walk.h"

namespace faiss_bebr {

namespace {

IndexFields under_transforms(const Host& host, const void* index) {
    IndexFields node = host.inspect(index);
    while (node.role == Role::Transform) {
        node = host.inspect(child_of(node, 0));
    }
    return node;
}

void link_mapped_refinement(const Host& host, const IndexFields& node) {
    const IndexFields base = under_transforms(host, child_of(node, 0));
    const IndexFields refinement = host.inspect(child_of(node, 1));
    const Span<uint8_t>& codes = refinement.mapped_codes;
    if (base.role == Role::Ours && codes.size > 0 && *refinement.ntotal > 0) {
        const auto count = static_cast<size_t>(*refinement.ntotal);
        base.impl->attachments().set_refinement(
            {codes.owner, codes.data, codes.size / count, count});
    }
}

void keep_children_changeable(const Host& host, const void* index) {
    const IndexFields node = host.inspect(index);
    for (size_t slot = 0; slot < node.children.size(); slot++) {
        if (void* child = child_of(node, slot)) {
            keep_children_changeable(host, child);
            store_unaligned(node.children[slot], host.copy_on_write(child));
        }
    }
}

/// @param next  the same index, or one that has taken its place and deleted it
OwnedIndex succeeded_by(OwnedIndex& index, void* next) {
    static_cast<void>(index.release());
    return {next, index.get_deleter()};
}

}  // namespace

void* link_children(const Host& host, void* index) {
    const IndexFields node = host.inspect(index);
    if (node.children.empty() ||
        !holds_rbe(host, node.role == Role::Refine ? index : child_of(node, 0))) {
        return index;
    }
    if (node.quantizer_trains_alone != nullptr) {
        if (IndexImpl* quantizer = under_transforms(host, child_of(node, 0)).impl) {
            quantizer->attachments().mark_as_quantizer();
        }
    } else if (node.role == Role::Refine && child_of(node, 0) != nullptr &&
               child_of(node, 1) != nullptr) {
        link_mapped_refinement(host, node);
        return host.take_over_wrapper(index);
    } else if (node.role == Role::Transform && !*node.is_trained) {
        return host.take_over_wrapper(index);
    }
    return index;
}

OwnedIndex linked(const Host& host, OwnedIndex index) {
    return succeeded_by(index, link_children(host, index.get()));
}

OwnedIndex keep_changeable(const Host& host, OwnedIndex index) {
    require(index != nullptr, "FAISS could not copy a stock index inside this one");
    keep_children_changeable(host, index.get());
    return succeeded_by(index, host.copy_on_write(index.get()));
}

}  // namespace faiss_bebr
