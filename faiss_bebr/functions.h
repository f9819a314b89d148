#pragma once

#include <faiss/Index.h>
#include <faiss/index_io.h>

#include <cstdint>
#include <cstdio>
#include <optional>
#include <vector>

#include "faiss_bebr/tree/option_changes.h"

namespace faiss_bebr {

// FAISS's functions of the same names, for RBE indexes too, bare or inside IndexIDMap,
// IndexPreTransform and IndexRefine. Stock indexes pass through to FAISS. The caller owns the
// results, and errors are faiss::FaissException.

faiss::Index* index_factory(int d, const char* description,
                            faiss::MetricType metric = faiss::METRIC_L2);

/// The copy shares stored codes with the original until either changes them.
faiss::Index* clone_index(const faiss::Index* index);

/// A new index over the same codes, with the same ids and wrappers. Where a flat index or a graph
/// cannot number the vectors by their ids, it comes inside an IndexIDMap.
/// @param structure  "Flat", "IVF" for lists that grow, "IVF4096" or "HNSW16"
faiss::Index* restructure(const faiss::Index* index, const char* structure);

/// With an RBE index, replaces the file atomically.
void write_index(const faiss::Index* index, const char* path);
void write_index(const faiss::Index* index, FILE* file);
void write_index(const faiss::Index* index, faiss::IOWriter* writer);

/// With faiss::IO_FLAG_MMAP or IO_FLAG_MMAP_IFC, the codes in a file are mapped and not verified,
/// and from FAISS 1.11 on, so are the stock parts that FAISS would map with that flag.
faiss::Index* read_index(const char* path, int io_flags = 0);
faiss::Index* read_index(FILE* file, int io_flags = 0);
faiss::Index* read_index(faiss::IOReader* reader, int io_flags = 0);

/// index->merge_from(*other, add_id), which also keeps the ids right for RBE lists in an
/// IndexIDMap.
void merge_from(faiss::Index* index, faiss::Index* other, int64_t add_id = 0);

/// Replaces the vectors that have these ids and adds the others, as one change, through IndexIDMap,
/// IndexPreTransform and IndexRefine. Of the rows that name one id, the last counts. Where the ids
/// are row numbers, new ones must continue the numbering.
void upsert(faiss::Index* index, int64_t n, const float* x, const int64_t* ids);

/// Trains `index` on the n rows of x, and fits its RBE indexes to sample queries where those are
/// unlike x. It reaches them through IndexIDMap, IndexPreTransform and IndexRefine.
/// @param xq  nq x d
void train_with_queries(faiss::Index* index, int64_t n, const float* x, int64_t nq,
                        const float* xq);

/// What `search` takes beyond Index::search.
struct SearchOptions {
    /// As for index->search. With `selectors`, they must hold no selector.
    const faiss::SearchParameters* params = nullptr;
    /// One for each query; a null one admits every id. They need an RBE index, bare or inside
    /// IndexIDMap, IndexPreTransform and IndexRefine, and are asked from several threads.
    std::optional<std::vector<const faiss::IDSelector*>> selectors = {};
    /// Whether rows that share an id count once, by their best score.
    bool distinct = false;
};

/// index->search, in one parallel batch.
/// @param distances, labels  n x k
void search(const faiss::Index* index, int64_t n, const float* x, int64_t k, float* distances,
            int64_t* labels, const SearchOptions& options = {});

/// Changes the options of the RBE indexes in `index`, through any wrappers: all of them, or none.
void configure(faiss::Index* index, const OptionChanges& changes);

}  // namespace faiss_bebr
