#include "faiss_bebr/tree/walk.h"

#include <vector>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/tree/nodes.h"

namespace faiss_bebr {

namespace {

/// Appends the RBE indexes that are not inside another one.
void collect_cores(const Host& host, const void* index, int depth, std::vector<Core*>& cores) {
    if (index == nullptr || depth > kMaxTreeDepth) {
        return;
    }
    const Node node = host.inspect(index);
    if (node.role == Role::Ours) {
        cores.push_back(node.core);
        return;
    }
    for (size_t slot = 0; slot < node.children.size(); slot++) {
        collect_cores(host, child_of(node, slot), depth + 1, cores);
    }
}

std::vector<Core*> required_cores(const Host& host, const void* index) {
    std::vector<Core*> cores;
    collect_cores(host, index, 0, cores);
    require(!cores.empty(), "the index is not an RBE index and holds none");
    return cores;
}

}  // namespace

bool holds_rbe(const Host& host, const void* index) {
    std::vector<Core*> cores;
    collect_cores(host, index, 0, cores);
    return !cores.empty();
}

void configure_tree(const Host& host, void* index, const OptionChanges& changes) {
    const std::vector<Core*> cores = required_cores(host, index);
    std::vector<Options> before;
    before.reserve(cores.size());
    try {
        for (Core* core : cores) {
            const Options old = core->options();
            Options options = old;
            options.two_stage = changes.two_stage.value_or(old.two_stage);
            options.symmetric = changes.symmetric.value_or(old.symmetric);
            options.effort = changes.effort.value_or(old.effort);
            options.seed = changes.seed.value_or(old.seed);
            core->configure(options);
            before.push_back(old);
        }
    } catch (...) {
        for (size_t i = before.size(); i-- > 0;) {
            cores[i]->configure(before[i]);
        }
        throw;
    }
}

Options tree_options(const Host& host, const void* index) {
    return required_cores(host, index).front()->options();
}

}  // namespace faiss_bebr
