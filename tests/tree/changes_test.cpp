// Upserts, removals and adds before training, through the wrappers.

#include <faiss/impl/AuxIndexStructures.h>
#include <faiss/impl/IDSelector.h>

#include "faiss_bebr/tree/id_scan.h"
#include "tests/tree/structure.h"

namespace faiss_bebr::testing {
namespace {

/// A copy of the index that was given these rows by `add`.
IndexPointer refilled(const faiss::Index& index, const std::vector<float>& x) {
    IndexPointer fresh = clone(index);
    fresh->reset();
    add(*fresh, x);
    return fresh;
}

idx_t first_id(const std::string& description) {
    return description.rfind("IDMap", 0) == 0 ? kFirstId : 0;
}

TEST(Wrappers, PassOnAnUpsert) {
    for (const char* description :
         {"RBE64", "IDMap,L2norm,HNSW8,RBE64", "IDMap2,IVF4,RBE64,RFlat",
          "PCA8,RBE64,Refine(L2norm,SQ8)", "IDMap2,RBE64,Refine(RBE128)"}) {
        const IndexPointer index = filled(description);
        const idx_t first = first_id(description);
        const idx_t ids[] = {first + 9, first + kRows, first + 9};
        const std::vector<float> x = queries();
        upsert(index.get(), 3, x.data(), ids);

        std::vector<float> held = vectors(kRows + 1);
        std::copy_n(&x[size_t{2} * kD], kD, &held[size_t{9} * kD]);
        std::copy_n(&x[kD], kD, &held[size_t{kRows} * kD]);
        EXPECT_EQ(index->ntotal, kRows + 1);
        EXPECT_EQ(search(*index), search(*refilled(*index, held))) << description;
        if (const auto* map = dynamic_cast<faiss::IndexIDMap2*>(index.get())) {
            map->check_consistency();
        }
    }
}

TEST(Wrappers, DropTheFurtherRowsOfAnId) {
    const IndexPointer index = filled("IDMap2,IVF4,RBE64,RFlat", faiss::METRIC_L2, 0);
    const std::vector<float> x = vectors(5);
    const idx_t ids[] = {7, 8, 7, 9, 7};
    index->add_with_ids(5, x.data(), ids);
    upsert(index.get(), 1, queries().data(), ids);
    as<faiss::IndexIDMap2>(index.get()).check_consistency();
    std::vector<float> row(kD);
    index->reconstruct(7, row.data());
    EXPECT_EQ(row, vectors(1, 2));
    index->reconstruct(9, row.data());
    EXPECT_TRUE(std::equal(row.begin(), row.end(), &x[size_t{3} * kD]));
    EXPECT_EQ(search(*index).labels[0], 7);
}

TEST(Wrappers, RefuseAnUpsertThatCannotReachEveryStage) {
    const idx_t id = kRows + 1;
    const auto refused = [&](const char* description) {
        upsert(filled(description).get(), 1, queries().data(), &id);
    };
    EXPECT_REFUSED(refused("IVF4,RBE64,RFlat"), "neither that of a row nor the next one");
    EXPECT_REFUSED(refused("HNSW8,Refine(RBE64)"), "flat stock one");
    EXPECT_REFUSED(refused("Flat"), "not an RBE index");
}

TEST(CandidateRows, AreTheListedOnesAndFewOthersWhicheverBytesVary) {
    for (const int shift : {0, 20, 48}) {
        for (const size_t size : {1, 512, 513, 5003}) {
            std::vector<idx_t> id_map(size);
            for (size_t row = 0; row < size; ++row) {
                id_map[row] = static_cast<idx_t>(row) << shift;
            }
            for (const size_t row : {size_t{0}, size / 3, size - 1}) {
                const RowNumbers found =
                    candidate_rows({id_map.data(), size, nullptr}, 1, &id_map[row]);
                EXPECT_EQ(std::count(found.begin(), found.end(), row), 1);
                EXPECT_TRUE(size <= 512 || found.size() <= 16) << shift << " " << found.size();
            }
        }
    }
}

TEST(Refine, RemovesRowsFromBothStages) {
    for (const char* description :
         {"RBE64,RFlat", "IVF4,RBE64,RFlat", "IDMap,IVF4,RBE64,RFlat",
          "IDMap2,HNSW8,RBE64,Refine(SQ8)", "L2norm,RBE64,Refine(RBE128)", "SQ4,Refine(RBE128)"}) {
        const IndexPointer index = from_bytes(to_bytes(*filled(description)));
        const idx_t first = first_id(description);
        EXPECT_EQ(index->remove_ids(faiss::IDSelectorRange(first, first + 100)), 100);

        std::vector<float> held = vectors(kRows);
        held.erase(held.begin(), held.begin() + ptrdiff_t{100} * kD);
        ResultHandler expected = search(*refilled(*index, held));
        for (idx_t& label : expected.labels) {
            label += first > 0 ? 100 : 0;
        }
        EXPECT_EQ(search(*index), expected) << description;
    }
}

TEST(Wrappers, TakeRowsBeforeTraining) {
    for (const auto& [description, exact] : {std::pair{"L2norm,RBE64", "L2norm,Flat"},
                                             {"IDMap,L2norm,HNSW8,RBE64", "IDMap,L2norm,Flat"},
                                             {"RBE64,RFlat", "Flat"}}) {
        IndexPointer index = make(description);
        add(*index, vectors(kRows / 2));
        index = clone(*from_bytes(to_bytes(*index)));
        const std::vector<float> x = vectors(kRows);
        add(*index, {x.begin() + static_cast<ptrdiff_t>(x.size() / 2), x.end()});
        EXPECT_FALSE(index->is_trained);
        const ResultHandler found = search(*index);
        EXPECT_EQ(found.labels, search(*filled(exact)).labels) << description;
        faiss::RangeSearchResult near(1);
        index->range_search(1, queries().data(), (found.distances[2] + found.distances[3]) / 2,
                            &near);
        EXPECT_EQ(near.lims[1], 3);

        index->train(kRows, x.data());
        EXPECT_TRUE(index->is_trained);
        EXPECT_EQ(search(*index), search(*filled(description))) << description;
    }
    for (const char* description : {"PCA8,RBE64", "L2norm,IVF4,RBE64", "RBE64,Refine(SQ8)"}) {
        const IndexPointer index = make(description);
        const Bytes before = to_bytes(*index);
        EXPECT_REFUSED(add(*index, vectors(10)), "trained");
        EXPECT_EQ(to_bytes(*index), before) << description;
    }
}

}  // namespace
}  // namespace faiss_bebr::testing
