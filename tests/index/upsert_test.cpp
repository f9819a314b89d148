// IndexImpl::upsert, on indexes without wrappers.

#include <faiss/impl/IDSelector.h>

#include <atomic>
#include <numeric>
#include <thread>

#include "faiss_bebr/adapter/translate.h"
#include "tests/index/support.h"

namespace faiss_bebr::testing {
namespace {

constexpr size_t kD = 24;

/// Upserts the first rows of x, and does the same to `held`, whose row numbers are the ids.
void upsert_both(faiss::Index& index, Matrix& held, const Matrix& x,
                 const std::vector<idx_t>& ids) {
    impl_of(index)->upsert(idx_t(ids.size()), x.row(0), ids.data());
    for (size_t i = 0; i < ids.size(); ++i) {
        held.rows = std::max<size_t>(held.rows, ids[i] + 1);
        held.values.resize(held.rows * kD);
        std::copy_n(x.row(i), kD, held.row(ids[i]));
    }
}

std::vector<float> reconstructions(const faiss::Index& index) {
    std::vector<float> all(index.ntotal * kD);
    index.reconstruct_n(0, index.ntotal, all.data());
    return all;
}

/// An index of the same training that was given these rows by `add`.
std::unique_ptr<faiss::Index> refilled(const faiss::Index& index, const Matrix& rows) {
    std::unique_ptr<faiss::Index> fresh(faiss_bebr::clone_index(&index));
    fresh->reset();
    fresh->add(idx_t(rows.rows), rows.row(0));
    return fresh;
}

size_t nodes_without_anchor(const faiss::HNSW& hnsw) {
    const auto links = [&](size_t from, const auto& test) {
        const int32_t* first = &hnsw.neighbors[hnsw.offsets[from]];
        return std::any_of(first, first + hnsw.nb_neighbors(0),
                           [&](int32_t to) { return to >= 0 && test(size_t(to)); });
    };
    size_t count = 0;
    for (size_t node = 1; node < hnsw.levels.size(); ++node) {
        const auto is_anchor = [&](size_t other) {
            return other < node && links(other, [&](size_t back) { return back == node; });
        };
        count += links(node, is_anchor) ? 0 : 1;
    }
    return count;
}

TEST_P(BothMetrics, AnUpsertStoresWhatAddingTheLastRowsWould) {
    for (const char* description : {"RBE96", "HNSW8,RBE96", "IVF4,RBE96"}) {
        Matrix held = normal_rows(300, kD, 0.1F, 1);
        const auto index = built(description, GetParam(), held);
        const std::unique_ptr<faiss::Index> clone(faiss_bebr::clone_index(index.get()));
        const std::vector<float> before = reconstructions(*index);
        upsert_both(*index, held, normal_rows(7, kD, 0.1F, 2), {301, 5, 299, 300, 5, 0, 301});
        EXPECT_EQ(index->ntotal, 302);
        EXPECT_EQ(reconstructions(*index), reconstructions(*refilled(*index, held))) << description;
        EXPECT_EQ(reconstructions(*clone), before);
    }
}

TEST(Upsert, ReplacesFloatsThatWaitForTraining) {
    for (const char* description : {"RBE48", "HNSW4,RBE48"}) {
        const std::unique_ptr<faiss::Index> index(faiss_bebr::index_factory(kD, description));
        Matrix held(0, kD);
        upsert_both(*index, held, normal_rows(3, kD, 0.1F, 1), {1, 0, 2});
        upsert_both(*index, held, normal_rows(3, kD, 0.1F, 2), {3, 1, 1});
        EXPECT_EQ(reconstructions(*index), held.values);

        // So many that the index trains itself.
        std::vector<idx_t> ids(17000);
        std::iota(ids.begin(), ids.end(), 2);
        upsert_both(*index, held, normal_rows(ids.size(), kD, 0.1F, 3), ids);
        EXPECT_TRUE(index->is_trained);
        EXPECT_EQ(reconstructions(*index), reconstructions(*refilled(*index, held)));
    }
}

TEST(Upsert, RefusesAGapInTheRowNumbers) {
    const Matrix rows = normal_rows(100, kD, 0.1F, 1);
    for (const char* description : {"RBE48", "HNSW4,RBE48", "IVF2,RBE48"}) {
        const auto index = built(description, faiss::METRIC_L2, rows);
        if (auto* ivf = dynamic_cast<faiss::IndexIVF*>(index.get())) {
            ivf->make_direct_map();
        }
        const std::vector<float> before = reconstructions(*index);
        for (const idx_t bad : {102, -1}) {
            const idx_t ids[] = {3, 100, bad};
            EXPECT_ANY_THROW(impl_of(*index)->upsert(3, rows.row(50), ids)) << description;
        }
        EXPECT_EQ(reconstructions(*index), before);
    }
}

TEST(Upsert, ReplacesEveryEntryOfAnIdInLists) {
    const Matrix rows = normal_rows(100, kD, 0.1F, 1);
    const auto index = built("IVF4,RBE96", faiss::METRIC_L2, rows);
    const idx_t ids[] = {7, 7, 5000};
    index->add_with_ids(2, rows.row(20), ids);
    impl_of(*index)->upsert(2, rows.row(30), ids + 1);
    EXPECT_EQ(index->ntotal, 101);
    EXPECT_EQ(index->remove_ids(faiss::IDSelectorArray(3, ids)), 2);
}

TEST_P(BothMetrics, AGraphIsAsGoodAsNewAfterUpserts) {
    constexpr size_t kRows = 5000;
    const Matrix queries = normal_rows(1000, kD, 0.1F, 2);
    const auto recall = [&](faiss::Index& index) {
        dynamic_cast<faiss::IndexHNSW&>(index).hnsw.efSearch = 16;
        return Found(index, queries, 10).recall(best_possible(index, queries, 10));
    };
    // The rows that are replaced in all, and by one call.
    for (const auto& [total, batch] :
         {std::pair{kRows / 10, kRows / 10}, {kRows, kRows}, {kRows, kRows / 4}, {kRows, 100}}) {
        Matrix held = normal_rows(kRows, kD, 0.1F, 1);
        const auto index = built("HNSW8,RBE144", GetParam(), held);
        for (size_t call = 0; call < total / batch; ++call) {
            std::vector<idx_t> ids(batch);
            for (size_t i = 0; i < batch; ++i) {
                ids[i] = idx_t((call * batch + i) * 1237 % kRows);
            }
            upsert_both(*index, held, normal_rows(batch, kD, 0.1F, 3 + call), ids);
            ASSERT_EQ(nodes_without_anchor(dynamic_cast<faiss::IndexHNSW&>(*index).hnsw), 0);
        }
        const double fresh = recall(*refilled(*index, held));
        EXPECT_GE(recall(*index), fresh - 0.007) << total << " by " << batch;
    }
}

TEST(Upsert, LeavesEachNodeItsAnchorWhereRoomIsShort) {
    Matrix held = normal_rows(400, kD, 0.1F, 1);
    const auto index = built("HNSW2,RBE96", faiss::METRIC_INNER_PRODUCT, held);
    const faiss::HNSW& hnsw = dynamic_cast<faiss::IndexHNSW&>(*index).hnsw;
    for (idx_t call = 0; call < 100; ++call) {
        upsert_both(*index, held, normal_rows(5, kD, 0.1F, 2 + call),
                    {0, call % 3, call * 4, hnsw.entry_point, index->ntotal});
        ASSERT_EQ(nodes_without_anchor(hnsw), 0) << call;
        ASSERT_EQ(hnsw.max_level + 1, *std::max_element(hnsw.levels.begin(), hnsw.levels.end()));
    }
}

TEST(Upsert, IsOneChangeForASearch) {
    const Matrix rows = normal_rows(200, kD, 0.1F, 1);
    for (const char* description : {"RBE144", "HNSW8,RBE144", "IVF2,RBE144"}) {
        const auto index = built(description, faiss::METRIC_L2, rows);
        std::atomic<bool> is_done{false};
        // Rows 0 and 1 change places, so each is always there once.
        std::thread writer([&] {
            for (idx_t call = 0; call < 300; ++call) {
                const idx_t ids[] = {call % 2, 1 - call % 2};
                impl_of(*index)->upsert(2, rows.row(0), ids);
            }
            is_done = true;
        });
        do {
            const Found found(*index, rows.view().some_rows(0, 1), 2);
            EXPECT_LT(found.distances[0], found.distances[1] / 4) << description;
        } while (!is_done);
        writer.join();
    }
}

}  // namespace
}  // namespace faiss_bebr::testing
