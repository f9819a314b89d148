#include "faiss_bebr/tree/link.h"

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

}  // namespace

void* link_children(const Host& host, void* index) {
    const IndexFields node = host.inspect(index);
    if (node.children.empty() || !holds_rbe(host, child_of(node, 0))) {
        return index;
    }
    if (node.quantizer_trains_alone != nullptr) {
        if (IndexImpl* quantizer = under_transforms(host, child_of(node, 0)).impl) {
            quantizer->attachments().mark_as_quantizer();
        }
    } else if (node.role == Role::Refine && child_of(node, 1) != nullptr) {
        link_mapped_refinement(host, node);
        return host.refine_ranges(index);
    }
    return index;
}

OwnedIndex linked(const Host& host, OwnedIndex index) {
    void* const next = link_children(host, index.get());
    static_cast<void>(index.release());
    index.reset(next);
    return index;
}

}  // namespace faiss_bebr
