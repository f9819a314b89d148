#include "faiss_bebr/index/hnsw/edge_codes.h"

#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/hnsw/fit_edges.h"

namespace faiss_bebr {

namespace {

/// The model is fitted again when the graph has grown so many times, which costs a graph that is
/// filled in small steps a third more encoding.
constexpr size_t kRefitGrowth = 4;
constexpr size_t kTaskNodes = 64;

/// An edge is coded along the axes of one codec, as seen from one centre.
size_t edge_bits_of(const FlatCodes& rows) {
    return rows.further ? 0 : rows.options.edge_bits;
}

void append_records(EdgeCodes& edges, const CodeStore& store, const HNSWView& graph) {
    const size_t old_size = edges.records.size();
    edges.records.grow(graph.size - old_size);
    try {
        parallel_ranges(graph.size - old_size, kTaskNodes, [&](size_t first, size_t count) {
            EdgeEncoder encoder(*edges.codec, store, graph);
            std::vector<uint8_t> record(edges.records.layout().code_size());
            for (size_t node = old_size + first; node < old_size + first + count; ++node) {
                encoder.encode(node, 0, record.data());
                edges.records.put(node, record.data(), 0);
            }
        });
    } catch (...) {
        edges.records.truncate(old_size);
        throw;
    }
}

}  // namespace

EdgeCodes EdgeCodes::fitted(const FlatCodes& rows, const HNSWView& graph) {
    EdgeCodes edges;
    if (edge_bits_of(rows) > 0 && graph.size > 0) {
        edges.codec =
            std::make_shared<const EdgeCodec>(rows.binarizer.codec, rows.spec.metric,
                                              graph.nb_neighbors(0), fit_edge_model(rows, graph));
        edges.records = CodeStore(edges.codec->layout());
        append_records(edges, rows.store, graph);
    }
    return edges;
}

EdgeCodes EdgeCodes::restored(const FlatCodes& rows, const IndexState& state) {
    const size_t bits = edge_bits_of(rows);
    require(state.edge_records.size() == (bits > 0 ? rows.store.size() : 0),
            "the graph is corrupted: it has not the edge codes of each node");
    if (state.edge_records.size() == 0) {
        return {};
    }
    const auto codec = std::make_shared<const EdgeCodec>(
        rows.binarizer.codec, rows.spec.metric, state.hnsw_settings.cum_nneighbor_per_level[1],
        state.edge_model);
    require(codec->model().weights.size() == bits && state.edge_records.layout() == codec->layout(),
            "the graph is corrupted: its edge codes have the wrong layout");
    return {codec, state.edge_records};
}

bool EdgeCodes::suits(const FlatCodes& rows, const HNSWView& graph) const {
    return codec != nullptr && edge_bits_of(rows) > 0 &&
           graph.size / kRefitGrowth < codec->model().fitted_nodes;
}

void EdgeCodes::extend(const CodeStore& store, const HNSWView& graph,
                       const std::vector<ChangedNode>& changed) {
    const EdgePlan plan(*this, store, graph, changed);
    plan.reserve(*this);
    append_records(*this, store, graph);
    plan.apply(*this);
}

EdgeCodes EdgeCodes::permuted(const std::vector<NodeId>& order) const {
    EdgeCodes edges{codec, CodeStore(records.layout())};
    edges.records.reserve_more(records.size());
    for (size_t i = 0; i < records.size(); ++i) {
        edges.records.append(1, records.head(order[i]), 0, nullptr);
    }
    return edges;
}

EdgePlan::EdgePlan(const EdgeCodes& edges, const CodeStore& store, const HNSWView& graph,
                   std::vector<ChangedNode> changed)
    : changed_(edges ? std::move(changed) : std::vector<ChangedNode>()),
      record_size_(edges.records.layout().code_size()),
      records_(changed_.size() * record_size_) {
    parallel_ranges(changed_.size(), kTaskNodes, [&](size_t first, size_t count) {
        EdgeEncoder encoder(*edges.codec, store, graph);
        for (size_t i = first; i < first + count; ++i) {
            uint8_t* const record = &records_[i * record_size_];
            edges.records.get(changed_[i].node, record);
            encoder.encode(changed_[i].node, changed_[i].first_slot, record);
        }
    });
}

void EdgePlan::reserve(EdgeCodes& edges) const {
    for (const ChangedNode& one : changed_) {
        edges.records.reserve_change(one.node);
    }
}

void EdgePlan::apply(EdgeCodes& edges) const {
    for (size_t i = 0; i < changed_.size(); ++i) {
        edges.records.set(changed_[i].node, &records_[i * record_size_], 0);
    }
}

}  // namespace faiss_bebr
