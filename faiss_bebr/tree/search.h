#pragma once

#include <optional>
#include <vector>

#include "faiss_bebr/tree/host.h"

namespace faiss_bebr {

/// What a search of a tree takes beyond Index::search.
struct TreeSearchOptions {
    const void* params = nullptr;  ///< a faiss::SearchParameters that suits the outermost index
    /// One for each query; an empty one admits every id.
    std::optional<std::vector<Selector>> selectors;
    /// Whether rows that share an id count once, by their best score.
    bool distinct = false;
};

/// Index::search, with those options. Selectors need an RBE index, bare or under IndexIDMap,
/// IndexPreTransform and IndexRefine. Queries that have the same selector are searched together,
/// and such groups side by side.
void search_tree(const Host& host, const void* index, idx_t n, const float* x,
                 const SearchOutput& out, const TreeSearchOptions& options);

}  // namespace faiss_bebr
