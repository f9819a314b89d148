#include <faiss/IndexIDMap.h>
#include <faiss/impl/AuxIndexStructures.h>
#include <faiss/impl/IDSelector.h>
#include <omp.h>

#include <numeric>
#include <set>

#include "faiss_bebr/index/effort_table.h"
#include "tests/index/support.h"

namespace faiss_bebr::testing {
namespace {

const Matrix& rows() {
    static const Matrix instance = normal_rows(6000, 24, 0.3F, 1);
    return instance;
}

const Matrix& queries() {
    static const Matrix instance = normal_rows(300, 24, 0.3F, 2);
    return instance;
}

void assign_breadth(faiss::Index& index, int breadth) {
    if (auto* lists = dynamic_cast<faiss::IndexIVF*>(&index)) {
        lists->nprobe = breadth;
    } else {
        dynamic_cast<faiss::IndexHNSW&>(index).hnsw.efSearch = breadth;
    }
}

TEST_P(BothMetrics, ATargetIsMetUntilASettingTakesItsPlace) {
    for (const char* description : {"IVF64,RBE96p4", "HNSW4,RBE96p4"}) {
        SCOPED_TRACE(description);
        const auto index = built(description, GetParam(), rows());
        const auto& owner = dynamic_cast<const ImplOwner&>(*index);
        const Found best = best_possible(*index, queries(), 10);
        EXPECT_EQ(owner.target_recall(), 0.95);
        EXPECT_GT(Found(*index, queries(), 10).recall(best), 0.94);

        assign_breadth(*index, 1);
        EXPECT_EQ(owner.target_recall(), std::nullopt);
        EXPECT_LT(Found(*index, queries(), 10).recall(best), 0.8);

        OptionChanges changes;
        changes.target_recall = 1.5;
        EXPECT_THROW(configure(index.get(), changes), faiss::FaissException);
        changes.target_recall = 0.99;
        configure(index.get(), changes);
        EXPECT_GT(Found(*index, queries(), 10).recall(best), 0.98);
    }
}

TEST(EffortTable, GivesTheEffortThatMissesALittleLessThanIsAllowed) {
    // Each unit of effort halves the misses, and ten times the k takes a unit more.
    MissCurves curves;
    curves.queries = 1000;
    for (int effort = 0; effort <= 7; ++effort) {
        curves.efforts.push_back(static_cast<float>(effort));
        for (int i = 0; i < 3; ++i) {
            curves.misses[i].push_back(std::min(std::exp2(i - effort), 1.0));
        }
    }
    const EffortTable table = EffortTable::fitted(curves, {0.5, 1});
    for (const double recall : {0.8, 0.95, 0.9999}) {
        for (const size_t k : {10, 30, 1000}) {
            const double needed = std::log10(k) - std::log2(1 - recall);
            EXPECT_GT(table.at(recall, k), needed) << recall << " " << k;
            EXPECT_LT(table.at(recall, k), needed + (recall < 0.99 ? 0.6 : 1.5))
                << recall << " " << k;
        }
    }
}

/// Interrupts every call once the index has all its rows.
struct LateInterrupt : faiss::InterruptCallback {
    const faiss::Index* index = nullptr;
    bool want_interrupt() override { return index->ntotal > 0; }
};

TEST(TargetRecall, AnInterruptAfterTheRowsAreInLeavesTheIndexMeasured) {
    const auto index = built("IVF64,RBE96p4", faiss::METRIC_L2, rows());
    const Found expected(*index, queries(), 10);
    index->reset();
    auto interrupt = std::make_unique<LateInterrupt>();
    interrupt->index = index.get();
    faiss::InterruptCallback::instance = std::move(interrupt);
    EXPECT_NO_THROW(index->add(idx_t(rows().rows), rows().row(0)));
    faiss::InterruptCallback::clear_instance();
    EXPECT_EQ(Found(*index, queries(), 10).labels, expected.labels);
}

TEST(Search, TakesASelectorForEachQueryAndCountsAnIdOnce) {
    constexpr idx_t kK = 5;
    constexpr idx_t kAsked = 40;
    std::vector<idx_t> documents(rows().rows);
    for (size_t row = 0; row < documents.size(); ++row) {
        documents[row] = idx_t(row) / 20;
    }
    const std::vector<idx_t> listed = {290, 3, 17, 100, 101, 200};
    std::vector<uint8_t> bits(3, 0x0f);
    const faiss::IDSelectorRange range(10, 13);
    const faiss::IDSelectorArray array(listed.size(), listed.data());
    const faiss::IDSelectorBatch batch(listed.size(), listed.data());
    const faiss::IDSelectorBitmap bitmap(bits.size(), bits.data());
    const std::vector<const faiss::IDSelector*> kinds = {&range, &array, &batch, &bitmap, nullptr};
    SearchOptions options;
    options.distinct = true;
    options.selectors.emplace();
    for (idx_t q = 0; q < kAsked; ++q) {
        options.selectors->push_back(kinds[q % kinds.size()]);
    }

    omp_set_num_threads(2);
    for (const char* description : {"IDMap,RBE96p4", "IVF1,RBE96p4"}) {
        const std::unique_ptr<faiss::Index> index(faiss_bebr::index_factory(24, description));
        index->train(1000, rows().row(0));
        index->add_with_ids(idx_t(documents.size()), rows().row(0), documents.data());
        const Found all(*index, queries().view().some_rows(0, kAsked), documents.size());
        std::vector<float> distances(kAsked * kK);
        std::vector<idx_t> labels(kAsked * kK);
        search(index.get(), kAsked, queries().row(0), kK, distances.data(), labels.data(), options);
        for (idx_t q = 0; q < kAsked; ++q) {
            const faiss::IDSelector* selector = (*options.selectors)[q];
            std::vector<idx_t> expected;
            std::set<idx_t> seen;
            for (size_t rank = 0; rank < all.k; ++rank) {
                const idx_t id = all.labels[q * all.k + rank];
                if ((selector == nullptr || selector->is_member(id)) && seen.insert(id).second) {
                    expected.push_back(id);
                }
            }
            expected.resize(kK, -1);
            EXPECT_EQ(std::vector(&labels[q * kK], &labels[q * kK] + kK), expected)
                << description << q;
        }
        EXPECT_THROW(
            search(index.get(), 2, queries().row(0), kK, distances.data(), labels.data(), options),
            faiss::FaissException);
    }
}

}  // namespace
}  // namespace faiss_bebr::testing
