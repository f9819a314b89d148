#include "faiss_bebr/index/hnsw/edge_codes.h"

#include <faiss/impl/IDSelector.h>

#include <numeric>

#include "faiss_bebr/adapter/translate.h"
#include "faiss_bebr/index/hnsw/hnsw_impl.h"
#include "tests/index/support.h"

namespace faiss_bebr::testing {
namespace {

void set_edge_bits(faiss::Index& index, int bits) {
    OptionChanges changes;
    changes.edge_bits = bits;
    configure(&index, changes);
}

/// What a graph index holds, for as long as it does not change.
struct Contents {
    IndexState state;
    HNSWView graph;
    std::unique_ptr<EdgeCodec> codec;

    explicit Contents(const faiss::Index& index) {
        impl_of(index)->visit([&](const IndexState& seen) { state = seen; });
        const faiss::HNSW& hnsw = dynamic_cast<const faiss::IndexHNSW&>(index).hnsw;
        graph = {hnsw.neighbors.data(), hnsw.offsets.data(),
                 hnsw.levels.data(),    hnsw.cum_nneighbor_per_level.data(),
                 hnsw.levels.size(),    hnsw.entry_point};
        codec = std::make_unique<EdgeCodec>(state.binarizer.codec, state.spec.metric,
                                            graph.nb_neighbors(0), state.edge_model);
    }
};

/// The number of nodes whose records are not what encoding them now would give.
size_t stale_records(const faiss::Index& index) {
    const Contents held(index);
    EXPECT_EQ(held.state.edge_records.size(), index.ntotal);
    EdgeEncoder encoder(*held.codec, held.state.stores[0], held.graph);
    std::vector<uint8_t> record(held.codec->layout().code_size());
    size_t stale = 0;
    for (NodeId node = 0; node < held.graph.size; ++node) {
        encoder.encode(node, 0, record.data());
        stale +=
            std::equal(record.begin(), record.end(), held.state.edge_records.head(node)) ? 0 : 1;
    }
    return stale;
}

TEST_P(BothMetrics, EdgeCodesFollowEveryChangeOfTheGraph) {
    // The few slots of HNSW3 fill up, so old neighbors are given up for new ones.
    const Matrix rows = normal_rows(2000, 24, 0.1F, 1);
    const auto index = built("HNSW3,RBE144p6", GetParam(), normal_rows(300, 24, 0.1F, 2));
    set_edge_bits(*index, 40);
    Random random(1);
    size_t added = 0;
    for (const size_t count : {1, 7, 400, 1, 1000, 60}) {
        index->add(idx_t(count), rows.row(added));
        added += count;
        EXPECT_EQ(stale_records(*index), 0) << "after adding " << count;

        const std::vector<size_t> sample = random.sample(index->ntotal, 1 + count / 5);
        const std::vector<idx_t> ids(sample.begin(), sample.end());
        index->remove_ids(faiss::IDSelectorBatch(ids.size(), ids.data()));
        EXPECT_EQ(stale_records(*index), 0) << "after removing " << ids.size();

        const idx_t upserted[] = {0, index->ntotal, index->ntotal / 2};
        impl_of(*index)->upsert(3, rows.row(added), upserted);
        EXPECT_EQ(stale_records(*index), 0) << "after an upsert";

        // The node keeps its first neighbor, but the edge to it changes.
        std::vector<float> moved(rows.row(added), rows.row(added + 1));
        moved[0] += 0.5F;
        impl_of(*index)->upsert(1, moved.data(), upserted);
        EXPECT_EQ(stale_records(*index), 0) << "after a small move";
    }
    EXPECT_GT(Contents(*index).state.edge_model.fitted_nodes, 1000);

    std::vector<idx_t> order(index->ntotal);
    std::iota(order.rbegin(), order.rend(), 0);
    dynamic_cast<HNSWImpl&>(*impl_of(*index)).permute(order.data());
    EXPECT_EQ(stale_records(*index), 0) << "after permuting";

    index->remove_ids(faiss::IDSelectorRange(100, index->ntotal));
    EXPECT_EQ(stale_records(*index), 0) << "after rebuilding";
}

TEST_P(BothMetrics, ACloneKeepsItsEdgeCodesWhileTheOriginalChanges) {
    const Matrix rows = normal_rows(500, 24, 0.1F, 1);
    const auto index = built("HNSW4,RBE144p6", GetParam(), rows);
    set_edge_bits(*index, 24);
    const std::unique_ptr<faiss::Index> clone(faiss_bebr::clone_index(index.get()));
    index->remove_ids(faiss::IDSelectorRange(10, 30));
    index->add(20, rows.row(10));
    EXPECT_EQ(stale_records(*clone), 0);
}

}  // namespace
}  // namespace faiss_bebr::testing
