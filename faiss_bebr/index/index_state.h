#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "faiss_bebr/base/span.h"
#include "faiss_bebr/codec/binarizer.h"
#include "faiss_bebr/codec/codec.h"
#include "faiss_bebr/codec/spec.h"
#include "faiss_bebr/index/recall_state.h"
#include "faiss_bebr/scan/code_store.h"

namespace faiss_bebr {

enum class IndexKind : uint8_t { Flat = 0, IVF = 1, HNSW = 2 };

/// The values are those of faiss::DirectMap::Type.
enum class DirectMapType : uint8_t { None = 0, Array = 1, Hashtable = 2 };

/// The fields of faiss::IndexIVF that a user sets.
struct IVFSettings {
    size_t nprobe = 1;
    size_t max_codes = 0;
    DirectMapType direct_map = DirectMapType::None;
    int quantizer_trains_alone = 0;
};

/// How long the vectors of an inverted list are, in lengths of its centroid (ivf/list_lengths.h).
struct ListLength {
    float longest = 0;
    float mean = 0;   ///< of their parts along the centroid
    float count = 0;  ///< of the vectors that were measured, some of which may have been removed
};

/// The fields of faiss::HNSW other than its three tables.
struct HNSWSettings {
    std::vector<int32_t> cum_nneighbor_per_level;  ///< cum_nneighbor_per_level
    int32_t entry_point = -1;
    int32_t max_level = -1;
    int32_t ef_construction = 40;
    int32_t ef_search = 16;
};

/// What gives the codes of a graph's edges their meaning (hnsw/edge_codec.h).
struct EdgeModel {
    /// For each byte of a code, the first of the eight consecutive axes that its bits stand for.
    std::vector<uint32_t> first_axes;
    std::vector<float> weights;  ///< what each bit adds to its axis, or subtracts
    float usual_norm = 0;        ///< of the vectors
    uint64_t fitted_nodes = 0;   ///< the size of the graph when these were fitted
};

/// How far a growing IVF index has come with the upkeep of its lists (ivf/upkeep.h).
struct Growth {
    uint64_t changes = 0;    ///< rows that have come or gone since the last step
    uint64_t next_list = 0;  ///< the first that the next step revisits
    /// How many entries have come to the end of each list since then; none until it is trained.
    std::vector<uint32_t> arrivals{};
};

class FurtherCentres;

/// Everything that an index holds, except the coarse quantizer: what is saved, loaded and cloned.
struct IndexState {
    IndexKind kind = IndexKind::Flat;
    Spec spec;
    Options options;
    bool trained = false;
    Binarizer binarizer;
    std::shared_ptr<const FurtherCentres> further;  ///< null unless codes name their centres
    std::vector<CodeStore> stores;                  ///< one, or one a list; none until trained
    Span<float> pending;                            ///< rows added before training, d floats each
    RecallState recall;                             ///< not for a flat index

    // IVF only
    size_t nlist = 0;
    std::optional<Growth> growth;  ///< nothing if the number of lists is fixed
    Span<idx_t> pending_ids;
    IVFSettings ivf_settings;
    /// Empty, or two floats a list: its centre is [0] * centroid + [1] * the codec's centre.
    /// Empty means the centroid itself.
    std::vector<float> centre_mix;
    /// Empty, or rows as wide as the centroids that decide a vector's list (ivf/list_metric.h).
    std::vector<float> list_metric;
    size_t unlisted = 0;  ///< rows that were assigned to list -1, which only ntotal counts
    std::vector<ListLength> list_lengths;  ///< one a list, or none
    /// With lists_per_vector = 2, one a list (index/ivf/lists.h); none until trained.
    std::vector<CodeStore> second_stores;

    // HNSW only
    size_t M = 0;
    HNSWSettings hnsw_settings;
    Span<int32_t> levels;     ///< faiss::HNSW::levels
    Span<int32_t> neighbors;  ///< faiss::HNSW::neighbors
    uint64_t draws = 0;       ///< how many levels have been drawn: the graph's random state
    /// False if the graph comes from a release whose graphs may need mending (hnsw/mend.h).
    bool is_sound = false;
    /// With Options::edge_bits and at least one node: the model, and a record for each node.
    EdgeModel edge_model;
    CodeStore edge_records;
};

}  // namespace faiss_bebr
