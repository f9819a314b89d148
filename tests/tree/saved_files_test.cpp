// Files of format version 1 must load and answer as they did when they were written.
// FAISS_BEBR_REGENERATE=1 writes them anew, which is right only before a format is released.

#include <cstdlib>
#include <iomanip>

#include "tests/tree/structure.h"
#include "tests/tree/towers.h"

namespace faiss_bebr::testing {
namespace {

constexpr size_t kSavedRows = 70;  // a whole block of codes, and part of one

struct Saved {
    const char* name;
    const char* structure;
    IndexPointer (*build)();

    friend std::ostream& operator<<(std::ostream& out, const Saved& saved) {
        return out << saved.name;
    }
};

const std::vector<Saved> kSaved = {
    {"flat", "IndexRBE", [] { return filled("RBE64", faiss::METRIC_L2, kSavedRows); }},
    {"lists", "IndexIVFRBE(Flat)",
     [] { return filled("IVF2,RBE32p2", faiss::METRIC_L2, kSavedRows); }},
    {"graph", "IndexHNSWRBE",
     [] { return filled("HNSW4,RBE32", faiss::METRIC_INNER_PRODUCT, kSavedRows); }},
    {"untrained", "IndexRBE",
     [] {
         IndexPointer index = make("RBE32");
         add(*index, vectors(kK + 1));
         return index;
     }},
    {"upgraded", "IndexIDMap2(IndexPreTransform(IndexIVFRBE(IndexRBE)))",
     [] {
         const IndexPointer index =
             filled("IDMap2,L2norm,IVF2(RBE16),RBE16", faiss::METRIC_INNER_PRODUCT, kSavedRows);
         return IndexPointer(upgrade(index.get(), wide_binarizer(*index)));
     }},
};

/// A graph's beam holds every node, so that the answers depend on the file and not on the order of
/// a walk.
Results answers(faiss::Index& index) {
    if (auto* graph = dynamic_cast<IndexHNSWRBE*>(&index)) {
        graph->hnsw.efSearch = kSavedRows;
    }
    return search(index);
}

void regenerate(faiss::Index& index, const std::string& stem) {
    faiss_bebr::write_index(&index, (stem + ".bebr").c_str());
    const Results results = answers(index);
    std::ofstream out(stem + ".txt");
    for (size_t i = 0; i < results.labels.size(); i++) {
        out << results.labels[i] << ' ' << std::setprecision(6) << results.distances[i]
            << (i % kK == kK - 1 ? '\n' : ' ');
    }
}

class Version1 : public ::testing::TestWithParam<Saved> {};

TEST_P(Version1, LoadsAndAnswersAsBefore) {
    const std::string stem = std::string(SAVED_FILES) + "/v1_" + GetParam().name;
    if (std::getenv("FAISS_BEBR_REGENERATE") != nullptr) {  // NOLINT(concurrency-mt-unsafe)
        regenerate(*GetParam().build(), stem);
    }
    for (const int flags : {0, faiss::IO_FLAG_MMAP}) {
        const IndexPointer index(faiss_bebr::read_index((stem + ".bebr").c_str(), flags));
        EXPECT_EQ(structure(*index), GetParam().structure);
        EXPECT_EQ(to_bytes(*index), read_file(stem + ".bebr"));

        const Results results = answers(*index);
        std::ifstream expected(stem + ".txt");
        for (size_t i = 0; i < results.labels.size(); i++) {
            idx_t label = 0;
            float distance = 0;
            ASSERT_TRUE(expected >> label >> distance);
            EXPECT_EQ(results.labels[i], label);
            EXPECT_NEAR(results.distances[i], distance, 1e-3);
        }
    }
}

INSTANTIATE_TEST_SUITE_P(Files, Version1, ::testing::ValuesIn(kSaved));

}  // namespace
}  // namespace faiss_bebr::testing
