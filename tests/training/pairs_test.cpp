#include "training/pairs.h"

#include <gtest/gtest.h>

#include <set>

namespace faiss_bebr::training {
namespace {

/// Pair i has document i / 3.
class Triples final : public PairSource {
public:
    size_t size() const override { return 300; }
    std::vector<uint64_t> documents_of(const std::vector<size_t>& pairs) const override {
        std::vector<uint64_t> documents(pairs.size());
        std::transform(pairs.begin(), pairs.end(), documents.begin(),
                       [](size_t i) { return i / 3; });
        return documents;
    }
    Batch read(const std::vector<size_t>& /*pairs*/, size_t /*negatives*/,
               uint64_t /*seed*/) const override {
        return {};
    }
};

TEST(Shuffle, IsAPermutation) {
    for (const size_t n : {1, 2, 5, 16, 17, 1000}) {
        const Shuffle order(n, n);
        std::set<size_t> seen;
        for (size_t i = 0; i < n; ++i) {
            seen.insert(order[i]);
        }
        EXPECT_EQ(seen.size(), n);
        EXPECT_EQ(*seen.rbegin(), n - 1);
    }
}

TEST(PairSplit, AnEpochDealsEveryPairOfTheOtherDocumentsOnce) {
    const Triples source;
    const PairSplit split(source, 0.1, 5);
    ASSERT_EQ(split.held_out().size(), 30);
    const std::vector<uint64_t> documents = source.documents_of(split.held_out());
    const std::set<uint64_t> held(documents.begin(), documents.end());

    uint64_t position = 0;
    const std::vector<size_t> epoch = split.deal(270, position);
    EXPECT_EQ(std::set<size_t>(epoch.begin(), epoch.end()).size(), 270);
    for (const uint64_t document : source.documents_of(epoch)) {
        EXPECT_EQ(held.count(document), 0);
    }
    EXPECT_EQ(split.sample(1000), epoch);
    EXPECT_NE(split.deal(270, position), epoch);
}

}  // namespace
}  // namespace faiss_bebr::training
