// Building, saving, loading and cloning every shape of tree.

#include <faiss/IndexFlat.h>
#include <faiss/IndexPreTransform.h>
#include <faiss/IndexRefine.h>
#include <faiss/impl/AuxIndexStructures.h>
#include <faiss/index_factory.h>

#include <set>

#include "tests/tree/structure.h"

namespace faiss_bebr::testing {
namespace {

struct Tree {
    const char* description;
    const char* structure;

    friend std::ostream& operator<<(std::ostream& out, const Tree& tree) {
        return out << tree.description;
    }
};

const std::vector<Tree> kTrees = {
    {"RBE64", "IndexRBE"},
    {"RBE32p2", "IndexRBE"},
    {"IVF4,RBE64", "IndexIVFRBE(Flat)"},
    {"HNSW8,RBE64", "IndexHNSWRBE"},
    {"IVF8_HNSW4,RBE64", "IndexIVFRBE(IndexHNSWFlat(Flat))"},
    {"IVF8(RBE128),RBE64", "IndexIVFRBE(IndexRBE)"},
    {"IVF8(RBE128),SQ8", "IndexIVFScalarQuantizer(IndexRBE)"},
    {"IVF8(HNSW4,RBE128),PQ8x3np", "IndexIVFPQ(IndexHNSWRBE)"},
    {"IDMap,RBE64", "IndexIDMap(IndexRBE)"},
    {"IDMap2,L2norm,HNSW8_RBE64", "IndexIDMap2(IndexPreTransform(IndexHNSWRBE))"},
    {"PCA14,IVF4,RBE64,RFlat", "IndexRefine(IndexPreTransform(IndexIVFRBE(Flat)),Flat)"},
    {"RBE64,Refine(SQ8)", "IndexRefine(IndexRBE,IndexScalarQuantizer)"},
    {"SQ4,Refine(RBE128)", "IndexRefine(IndexScalarQuantizer,IndexRBE)"},
    {"RBE64,Refine(RBE128)", "IndexRefine(IndexRBE,IndexRBE)"},
};

class EveryTree : public ::testing::TestWithParam<Tree> {
protected:
    const std::string description_ = GetParam().description;

    /// The copy must be of the same classes, answer alike, and then grow alike and apart.
    void expect_faithful(const faiss::Index& original, faiss::Index& copy) const {
        const Bytes before = to_bytes(original);
        EXPECT_EQ(structure(copy), GetParam().structure);
        EXPECT_EQ(search(copy), search(original));
        EXPECT_EQ(to_bytes(copy), before);

        const IndexPointer never_saved = filled(description_, original.metric_type);
        add(*never_saved, vectors(50, 3));
        add(copy, vectors(50, 3));
        EXPECT_EQ(search(copy), search(*never_saved));
        EXPECT_EQ(to_bytes(original), before);
    }
};

TEST_P(EveryTree, IsBuiltUntrainedAndThenFindsItsVectors) {
    const IndexPointer fresh = make(description_);
    EXPECT_EQ(structure(*fresh), GetParam().structure);
    EXPECT_FALSE(fresh->is_trained);

    const IndexPointer index = filled(description_);
    EXPECT_TRUE(index->is_trained);
    std::vector<idx_t> labels(kRows);
    index->assign(kRows, vectors(kRows).data(), labels.data());
    int found = 0;
    for (idx_t i = 0; i < kRows; i++) {
        found += labels[i] % kFirstId == i ? 1 : 0;
    }
    EXPECT_GE(found, kRows * 98 / 100);
}

TEST_P(EveryTree, SurvivesEveryKindOfCopy) {
    const Folder folder;
    const std::string path = folder / "größe.bebr";
    for (const faiss::MetricType metric : {faiss::METRIC_L2, faiss::METRIC_INNER_PRODUCT}) {
        const IndexPointer index = filled(description_, metric);
        faiss_bebr::write_index(index.get(), path.c_str());
        expect_faithful(*index, *clone(*index));
        expect_faithful(*index, *IndexPointer(faiss_bebr::read_index(path.c_str())));
        expect_faithful(*index,
                        *IndexPointer(faiss_bebr::read_index(path.c_str(), faiss::IO_FLAG_MMAP)));
        EXPECT_EQ(read_file(path), to_bytes(*index));
    }
}

TEST_P(EveryTree, IsCopiedBeforeTraining) {
    const IndexPointer copy = clone(*from_bytes(to_bytes(*make(description_))));
    EXPECT_EQ(structure(*copy), GetParam().structure);
    EXPECT_FALSE(copy->is_trained);
    copy->train(kRows, vectors(kRows).data());
    add(*copy, vectors(kRows));
    EXPECT_EQ(search(*copy), search(*filled(description_)));
}

INSTANTIATE_TEST_SUITE_P(Shapes, EveryTree, ::testing::ValuesIn(kTrees));

TEST(Clone, KeepsAnUntrainedOPQTrainable) {
    const IndexPointer copy = clone(*make("OPQ2,RBE64"));
    faiss::VectorTransform* transform = as<faiss::IndexPreTransform>(copy.get()).chain.at(0);
    EXPECT_NE(dynamic_cast<faiss::OPQMatrix*>(transform), nullptr);
}

TEST(Factory, TakesAMultiIndexQuantizer) {
    const IndexPointer index = filled("IMI2x2,RBE64");
    EXPECT_EQ(structure(*index), "IndexIVFRBE(MultiIndexQuantizer)");
    EXPECT_EQ(as<faiss::IndexIVF>(index.get()).nlist, 16U);
    EXPECT_EQ(search(*from_bytes(to_bytes(*index))), search(*index));
}

TEST(Factory, NamesWhatIsWrong) {
    EXPECT_REFUSED(make("RBE250"), "multiple of 8");
    EXPECT_REFUSED(make("IVF0,RBE64"), "nlist");
    EXPECT_REFUSED(make("IVF9999M(RBE64),Flat"), "nlist");
    EXPECT_REFUSED(make("RBE64", faiss::METRIC_L1), "metric");
    EXPECT_REFUSED(make("NSG0,RBE64"), "with R from 2");
    EXPECT_REFUSED(make("NSG8,PCA8,RBE64"), "\"PCA8,RBE64\" is not RBE<bits>");
    EXPECT_REFUSED(make("Flat,RefinePanorama(RBE64)"), "for RBE, write Refine");
    EXPECT_REFUSED(make("Nonsense,RBE64"), "could not parse");
    EXPECT_REFUSED(faiss_bebr::index_factory(-4, "IDMap,RBE64"), "d must be positive");
    EXPECT_REFUSED(faiss_bebr::index_factory(kD, nullptr), "null");
}

TEST(StockIndexes, PassThroughUnchanged) {
    const Folder folder;
    for (const char* description : {"Flat", "IDMap,PCA8,IVF4,SQ8"}) {
        const IndexPointer index = filled(description);
        EXPECT_EQ(structure(*index),
                  structure(*IndexPointer(faiss::index_factory(kD, description))));
        faiss::write_index(index.get(), (folder / "stock").c_str());
        faiss_bebr::write_index(index.get(), (folder / "ours").c_str());
        EXPECT_EQ(read_file(folder / "ours"), read_file(folder / "stock"));
        EXPECT_EQ(to_bytes(*index), read_file(folder / "stock"));

        const IndexPointer mapped(
            faiss_bebr::read_index((folder / "stock").c_str(), faiss::IO_FLAG_MMAP));
        EXPECT_EQ(search(*mapped), search(*index));
        EXPECT_EQ(search(*from_bytes(to_bytes(*index))), search(*index));
        EXPECT_EQ(search(*clone(*index)), search(*index));
    }
}

TEST(Configure, ChangesEveryIndexOrNone) {
    const IndexPointer index = make("IVF4(RBE32p2),RBE32p2,Refine(RBE64)");
    const auto& refine = as<faiss::IndexRefine>(index.get());
    const auto& base = as<IndexIVFRBE>(refine.base_index);

    OptionChanges changes;
    changes.effort = 3;
    configure(index.get(), changes);
    EXPECT_EQ(base.options().effort, 3);
    EXPECT_EQ(as<IndexRBE>(refine.refine_index).options().effort, 3);
    EXPECT_EQ(as<IndexRBE>(base.quantizer).options().effort, Options{}.effort);
    EXPECT_TRUE(base.options().two_stage);

    changes.symmetric = true;  // which RBE64 cannot be
    EXPECT_REFUSED(configure(index.get(), changes), "symmetric");
    EXPECT_FALSE(base.options().symmetric);
    EXPECT_REFUSED(configure(make("Flat").get(), changes), "not an RBE index");
}

TEST(Refine, ARangeIsThatOfTheFloats) {
    const std::vector<float> x = vectors(kRows);
    faiss::IndexFlatL2 exact(kD);
    exact.add(kRows, x.data());
    std::vector<float> distances(20);
    std::vector<idx_t> labels(20);
    exact.search(1, x.data(), 20, distances.data(), labels.data());
    const auto matches = [&](const faiss::Index& index, float radius) {
        faiss::RangeSearchResult result(50);
        index.range_search(50, x.data(), radius, &result);
        std::set<std::pair<size_t, idx_t>> found;
        for (size_t q = 0; q < 50; q++) {
            for (size_t at = result.lims[q]; at < result.lims[q + 1]; at++) {
                found.emplace(q, result.labels[at]);
            }
        }
        return found;
    };
    const IndexPointer index(faiss_bebr::index_factory(kD, "RBE32,RFlat"));
    index->train(kRows, x.data());
    index->add(kRows, x.data());
    const IndexPointer clone(faiss_bebr::clone_index(index.get()));
    for (const float radius : {distances[1] / 100, (distances[18] + distances[19]) / 2}) {
        EXPECT_EQ(matches(*index, radius), matches(exact, radius));
        EXPECT_EQ(matches(*clone, radius), matches(exact, radius));
    }
}

}  // namespace
}  // namespace faiss_bebr::testing
