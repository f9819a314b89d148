#include "faiss_bebr/tree/walk.h"

#include <algorithm>
#include <unordered_set>
#include <vector>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/recall_target.h"
#include "faiss_bebr/tree/nodes.h"

namespace faiss_bebr {

namespace {

/// The RBE indexes that are not inside another one, at any depth, even if the wrappers form a
/// cycle.
std::vector<IndexImpl*> impls_of(const Host& host, const void* root) {
    std::vector<IndexImpl*> impls;
    std::unordered_set<const void*> seen;
    for (std::vector<const void*> waiting{root}; !waiting.empty();) {
        const void* index = waiting.back();
        waiting.pop_back();
        if (index == nullptr || !seen.insert(index).second) {
            continue;
        }
        const IndexFields node = host.inspect(index);
        if (node.role == Role::Ours) {
            impls.push_back(node.impl);
            continue;
        }
        for (size_t slot = node.children.size(); slot > 0; slot--) {
            waiting.push_back(child_of(node, slot - 1));
        }
    }
    return impls;
}

std::vector<IndexImpl*> required_impls(const Host& host, const void* index) {
    std::vector<IndexImpl*> impls = impls_of(host, index);
    require(!impls.empty(), "the index is not an RBE index and holds none");
    return impls;
}

}  // namespace

bool holds_rbe(const Host& host, const void* index) {
    return !impls_of(host, index).empty();
}

void configure_tree(const Host& host, void* index, const OptionChanges& changes) {
    const std::vector<IndexImpl*> impls = required_impls(host, index);
    const auto holds = [&](IndexKind kind) {
        return std::any_of(impls.begin(), impls.end(),
                           [&](const IndexImpl* impl) { return impl->kind() == kind; });
    };
    require(changes.lists_per_vector.value_or(1) == 1 || holds(IndexKind::IVF),
            "configure: lists_per_vector needs an IVF index, such as IVF1024,RBE1536");
    require(changes.edge_bits.value_or(0) == 0 || holds(IndexKind::HNSW),
            "configure: edge_bits needs an HNSW index, such as HNSW16,RBE1536");
    if (changes.target_recall) {
        check_target_recall(*changes.target_recall);
    }
    std::vector<Options> before;
    before.reserve(impls.size());
    try {
        for (IndexImpl* impl : impls) {
            const Options old = impl->options();
            Options options = old;
            options.two_stage = changes.two_stage.value_or(old.two_stage);
            options.symmetric = changes.symmetric.value_or(old.symmetric);
            options.effort = changes.effort.value_or(old.effort);
            options.seed = changes.seed.value_or(old.seed);
            options.unbiased = changes.unbiased.value_or(old.unbiased);
            if (impl->kind() == IndexKind::IVF) {
                options.lists_per_vector = changes.lists_per_vector.value_or(old.lists_per_vector);
            } else if (impl->kind() == IndexKind::HNSW) {
                options.edge_bits = changes.edge_bits.value_or(old.edge_bits);
            }
            impl->configure(options);
            before.push_back(old);
        }
    } catch (...) {
        for (size_t i = before.size(); i-- > 0;) {
            impls[i]->configure(before[i]);
        }
        throw;
    }
    for (size_t i = 0; changes.target_recall && i < impls.size(); ++i) {
        impls[i]->set_target_recall(changes.target_recall);
    }
}

std::optional<double> tree_target_recall(const Host& host, const void* index) {
    return required_impls(host, index).front()->target_recall();
}

Options tree_options(const Host& host, const void* index) {
    return required_impls(host, index).front()->options();
}

}  // namespace faiss_bebr
