#include "faiss_bebr/tree/train.h"

#include <vector>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/runtime.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/query_training.h"
#include "faiss_bebr/tree/nodes.h"
#include "faiss_bebr/tree/walk.h"

namespace faiss_bebr {
namespace {

/// @return whether the queries reached an RBE index
bool train_node(const Host& host, void* index, Rows x, Rows queries) {
    const IndexFields node = host.inspect(index);
    if (node.role == Role::Ours) {
        check_fixed_fields(node);
        node.impl->train(static_cast<idx_t>(x.rows), x.data, static_cast<idx_t>(queries.rows),
                         queries.data);
        return true;
    }
    if (!holds_rbe(host, index) ||
        (node.role != Role::IdMap && node.role != Role::Transform && node.role != Role::Refine)) {
        host.train(index, x.rows, x.data);
        return false;
    }
    std::vector<float> mapped_x;
    std::vector<float> mapped_queries;
    if (node.role == Role::Transform) {
        // A shadow has the same transforms, and nothing to train after them.
        const Shadow shadow(host, index);
        void* const transforms = const_cast<void*>(shadow.get());
        *host.inspect(child_of(host.inspect(transforms), 0)).is_trained = true;
        host.train(transforms, x.rows, x.data);
        const auto d = static_cast<size_t>(*host.inspect(child_of(node, 0)).d);
        const auto mapped = [&](Rows rows, std::vector<float>& buffer) {
            buffer = transformed(host, index, rows.rows, rows.data);
            return Rows(buffer.data(), rows.rows, d);
        };
        x = mapped(x, mapped_x);
        queries = mapped(queries, mapped_queries);
        if (*host.inspect(child_of(node, 0)).is_trained) {
            // As IndexPreTransform::train, which leaves a trained index alone.
            *node.is_trained = true;
            return false;
        }
    }
    bool reached = false;
    for (size_t slot = 0; slot < node.children.size(); ++slot) {
        reached = train_node(host, child_of(node, slot), x, queries) || reached;
    }
    *node.is_trained = true;
    return reached;
}

}  // namespace

void train_tree(const Host& host, void* index, idx_t n, const float* x, idx_t query_count,
                const float* queries) {
    require(holds_rbe(host, index),
            "train_with_queries: the index is not an RBE index and holds none");
    const auto d = static_cast<size_t>(*host.inspect(index).d);
    const Rows rows(x, checked_rows("train", n, x, d, "; nothing was trained"), d);
    const Rows asked = checked_queries(query_count, queries, d);
    if (!train_node(host, index, rows, asked) && asked.rows > 0) {
        runtime().warn(
            "train: the queries were not used. They reach an RBE index only through IDMap, Refine "
            "and transforms, and through transforms only if that index is not trained yet");
    }
}

}  // namespace faiss_bebr
