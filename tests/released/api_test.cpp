// A program written against release 0.1.0: every name that docs/cpp.md, docs/training.md and
// docs/upgrading.md gave then. Add tests for later names, but never edit one to follow a change.

// First and alone, since docs/training.md says that it declares both training functions.
#include <faiss_bebr/training.h>

static_assert(sizeof(decltype(faiss_bebr::train_binarizer({}, {}, 8))) > 0);
static_assert(sizeof(decltype(faiss_bebr::train_compatible(nullptr, nullptr, {}))) > 0);

#include <faiss/IndexFlat.h>
#include <faiss/IndexIDMap.h>
#include <faiss/impl/FaissException.h>
#include <faiss/impl/io.h>
#include <faiss_bebr/faiss_bebr.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <memory>
#include <numeric>
#include <random>
#include <string>
#include <type_traits>
#include <vector>

namespace {

using faiss_bebr::IndexHNSWRBE;
using faiss_bebr::IndexIVFRBE;
using faiss_bebr::IndexRBE;
using OwnedIndex = std::unique_ptr<faiss::Index>;

static_assert(std::is_convertible_v<IndexRBE*, faiss::Index*>);
static_assert(std::is_convertible_v<IndexIVFRBE*, faiss::IndexIVF*>);
static_assert(std::is_convertible_v<IndexHNSWRBE*, faiss::IndexHNSW*>);

constexpr int kWidth = 16;
constexpr int kCount = 300;

std::vector<float> normal_rows(int seed) {
    std::mt19937 random(seed);
    std::normal_distribution<float> normal;
    std::vector<float> x(size_t{kCount} * kWidth);
    std::generate(x.begin(), x.end(), [&] { return normal(random); });
    return x;
}

class Release01 : public ::testing::Test {
protected:
    const std::vector<float> x = normal_rows(0);
    const std::string path = ::testing::TempDir() + "released_api_" + std::to_string(getpid());
    std::vector<int64_t> ids = std::vector<int64_t>(kCount);

    Release01() { std::iota(ids.begin(), ids.end(), 0); }
    ~Release01() override { std::remove(path.c_str()); }

    void fill(faiss::Index& index) const {
        index.train(kCount, x.data());
        if (dynamic_cast<faiss::IndexIDMap*>(&index) != nullptr) {
            index.add_with_ids(kCount, x.data(), ids.data());
        } else {
            index.add(kCount, x.data());
        }
    }

    OwnedIndex filled(const char* description) const {
        OwnedIndex index(faiss_bebr::index_factory(kWidth, description));
        fill(*index);
        return index;
    }

    /// Nearly every row of `queries` has its own number among its 5 results.
    static void expect_finds(const faiss::Index& index, const std::vector<float>& queries,
                             const faiss::SearchParameters* params = nullptr) {
        constexpr int k = 5;
        std::vector<float> distances(size_t{kCount} * k);
        std::vector<int64_t> labels(distances.size());
        index.search(kCount, queries.data(), k, distances.data(), labels.data(), params);
        int found = 0;
        for (size_t i = 0; i < labels.size(); i++) {
            found += labels[i] == static_cast<int64_t>(i / k) ? 1 : 0;
        }
        EXPECT_GE(found, kCount * 9 / 10);
    }

    static faiss_bebr::TrainingOptions quick() {
        faiss_bebr::TrainingOptions options;
        options.hidden = 8;
        options.batch_size = 32;
        options.negatives = 32;
        options.steps = 12;
        return options;
    }
};

TEST_F(Release01, Constructors) {
    const auto check = [&](auto&& index, faiss::MetricType metric, size_t planes) {
        EXPECT_EQ(index.d, kWidth);
        EXPECT_EQ(index.metric_type, metric);
        EXPECT_EQ(index.nbits(), 64U);
        EXPECT_EQ(index.planes(), planes);
        EXPECT_TRUE(index.options().two_stage);
        fill(index);
        expect_finds(index, x);
    };
    const faiss::MetricType l2 = faiss::METRIC_L2, ip = faiss::METRIC_INNER_PRODUCT;
    check(IndexRBE(kWidth, 64), l2, 0);
    check(IndexRBE(kWidth, 64, ip), ip, 0);
    check(IndexRBE(kWidth, 64, l2, 4), l2, 4);

    faiss::IndexFlatL2 by_distance(kWidth);
    faiss::IndexFlatIP by_product(kWidth);
    check(IndexIVFRBE(&by_distance, kWidth, 4, 64), l2, 0);
    check(IndexIVFRBE(&by_product, kWidth, 4, 64, ip), ip, 0);
    check(IndexIVFRBE(&by_distance, kWidth, 4, 64, l2, 4), l2, 4);

    check(IndexHNSWRBE(kWidth, 64), l2, 0);
    check(IndexHNSWRBE(kWidth, 64, 8), l2, 0);
    check(IndexHNSWRBE(kWidth, 64, 8, ip), ip, 0);
    check(IndexHNSWRBE(kWidth, 64, 8, l2, 4), l2, 4);
    EXPECT_EQ(IndexHNSWRBE(kWidth, 64).hnsw.nb_neighbors(1), 32);
    EXPECT_EQ(IndexHNSWRBE(kWidth, 64, 8).hnsw.nb_neighbors(1), 8);
}

TEST_F(Release01, FactoryStrings) {
    for (const char* description :
         {"RBE64", "RBE64p4", "IVF4,RBE64", "HNSW8,RBE64", "HNSW8_RBE64", "IDMap,RBE64",
          "IDMap2,RBE64", "L2norm,RBE64", "PCA12,RBE64", "IVF4_HNSW8,RBE64", "IVF4(RBE128),RBE64",
          "IVF4(RBE128),PQ8x2np", "IVF4,RBE64,RFlat", "RBE64,Refine(SQ8)",
          "PQ16x2np,Refine(RBE128)"}) {
        SCOPED_TRACE(description);
        const OwnedIndex index = filled(description);
        EXPECT_EQ(index->metric_type, faiss::METRIC_L2);
        expect_finds(*index, x);
    }
    const OwnedIndex stock(faiss_bebr::index_factory(kWidth, "Flat", faiss::METRIC_INNER_PRODUCT));
    EXPECT_NE(dynamic_cast<faiss::IndexFlat*>(stock.get()), nullptr);
    EXPECT_EQ(stock->metric_type, faiss::METRIC_INNER_PRODUCT);
    EXPECT_THROW(faiss_bebr::index_factory(kWidth, "RBE63"), faiss::FaissException);
}

TEST_F(Release01, MembersOfInvertedLists) {
    IndexIVFRBE index(new faiss::IndexFlatL2(kWidth), kWidth, 4, 64);
    EXPECT_FALSE(index.own_fields);
    index.own_fields = true;
    index.cp.niter = 5;
    fill(index);
    EXPECT_EQ(index.quantizer->ntotal, 4);
    faiss::SearchParametersIVF params;
    params.nprobe = 4;
    expect_finds(index, x, &params);

    const faiss::InvertedLists::ScopedIds list_ids(index.invlists, 0);
    const faiss::InvertedLists::ScopedCodes codes(index.invlists, 0);
    const faiss::InvertedLists::ScopedCodes first(index.invlists, 0, 0);
    EXPECT_TRUE(std::equal(first.codes, first.codes + index.code_size, codes.codes));

    index.make_direct_map();
    std::vector<float> row(kWidth);
    index.reconstruct(list_ids[0], row.data());
    float distance = 0;
    int64_t label = -1;
    std::vector<uint8_t> code(index.code_size);
    index.search_and_return_codes(1, row.data(), 1, &distance, &label, code.data());
    EXPECT_EQ(label, list_ids[0]);
    EXPECT_TRUE(std::equal(code.begin(), code.end(), first.codes));
}

TEST_F(Release01, MembersOfGraphs) {
    IndexHNSWRBE index(kWidth, 64, 8);
    index.hnsw.efConstruction = 50;
    index.hnsw.efSearch = 32;
    fill(index);
    EXPECT_EQ(index.storage->ntotal, kCount);
    expect_finds(*index.storage, x);
}

TEST_F(Release01, FilesAndClones) {
    for (const char* description : {"IVF4,RBE64", "Flat"}) {
        SCOPED_TRACE(description);
        const OwnedIndex owner = filled(description);
        const faiss::Index* const index = owner.get();
        expect_finds(*OwnedIndex(faiss_bebr::clone_index(index)), x);

        faiss_bebr::write_index(index, path.c_str());
        expect_finds(*OwnedIndex(faiss_bebr::read_index(path.c_str())), x);
        expect_finds(*OwnedIndex(faiss_bebr::read_index(path.c_str(), faiss::IO_FLAG_MMAP)), x);

        FILE* const file = std::tmpfile();
        ASSERT_NE(file, nullptr);
        faiss::VectorIOWriter writer;
        for (int copy = 0; copy < 2; copy++) {
            faiss_bebr::write_index(index, file);
            faiss_bebr::write_index(index, &writer);
        }
        std::rewind(file);
        expect_finds(*OwnedIndex(faiss_bebr::read_index(file)), x);
        expect_finds(*OwnedIndex(faiss_bebr::read_index(file, 0)), x);
        std::fclose(file);
        faiss::VectorIOReader reader;
        reader.data = writer.data;
        expect_finds(*OwnedIndex(faiss_bebr::read_index(&reader)), x);
        expect_finds(*OwnedIndex(faiss_bebr::read_index(&reader, 0)), x);
    }
}

TEST_F(Release01, Merging) {
    IndexRBE index(kWidth, 64);
    index.train(kCount, x.data());
    const OwnedIndex other(faiss_bebr::clone_index(&index));
    index.add(100, x.data());
    other->add(kCount - 100, &x[size_t{100} * kWidth]);
    index.merge_from(*other);
    expect_finds(index, x);
}

TEST_F(Release01, Configure) {
    IndexRBE index(kWidth, 64, faiss::METRIC_L2, 2);
    faiss::IndexIDMap wrapper(&index);
    faiss_bebr::OptionChanges changes;
    changes.two_stage = false;
    faiss_bebr::configure(&wrapper, changes);
    EXPECT_FALSE(index.options().two_stage);
    EXPECT_FALSE(index.options().symmetric);

    changes.symmetric = true;
    changes.effort = 3;
    changes.seed = uint64_t{1} << 63;
    faiss_bebr::configure(&index, changes);
    const faiss_bebr::Options options = index.options();
    EXPECT_TRUE(options.symmetric);
    EXPECT_EQ(options.effort, 3);
    EXPECT_EQ(options.seed, uint64_t{1} << 63);
}

TEST_F(Release01, Kernels) {
    const std::string before = faiss_bebr::simd_level();
    const std::vector<std::string> levels = faiss_bebr::simd_levels();
    EXPECT_EQ(std::count(levels.begin(), levels.end(), before), 1);
    faiss_bebr::set_simd_level("scalar");
    EXPECT_EQ(faiss_bebr::simd_level(), "scalar");
    EXPECT_THROW(faiss_bebr::set_simd_level("none"), std::exception);
    faiss_bebr::set_simd_level(before);
}

TEST_F(Release01, TrainBinarizer) {
    const size_t n = kCount, d = kWidth;
    const std::vector<float> corpus = normal_rows(1);
    faiss_bebr::TrainingOptions options = quick();
    options.checkpoint = path;
    int checks = 0;
    options.progress = [&](const auto& /*figures*/) { ++checks; };
    const faiss_bebr::TrainedBinarizer trained = faiss_bebr::train_binarizer(
        {n, d, x.data()}, {n, d, x.data()}, 32, 2, {n, d, corpus.data()}, options);
    EXPECT_TRUE(std::filesystem::exists(path));

    const auto& report = trained.report;
    EXPECT_GT(report.answer_rate, 0.8);
    EXPECT_GT(report.baseline_answer_rate, 0.8);
    EXPECT_GT(report.candidates, 0U);
    EXPECT_GT(checks, 0);

    faiss_bebr::write_binarizer(trained.binarizer, path.c_str());
    const faiss_bebr::Binarizer binarizer = faiss_bebr::read_binarizer(path.c_str());
    const OwnedIndex index(
        faiss_bebr::index_factory(kWidth, "HNSW8,RBE32", faiss::METRIC_INNER_PRODUCT, binarizer));
    index->add(kCount, x.data());
    expect_finds(*index, x);
}

// The default run is long, so these calls stop at their checks of the arguments.
TEST_F(Release01, TrainingArgumentsThatMayBeLeftOut) {
    const faiss_bebr::Embeddings rows(kCount, kWidth, x.data());
    EXPECT_THROW(faiss_bebr::train_binarizer(rows, {}, 33), faiss::FaissException);
    EXPECT_THROW(faiss_bebr::train_binarizer(rows, rows, 32, 3), faiss::FaissException);
    EXPECT_THROW(faiss_bebr::train_binarizer(rows, rows, 32, 3, rows), faiss::FaissException);
    const faiss::IndexFlatL2 stock(kWidth);
    EXPECT_THROW(faiss_bebr::train_compatible(&stock, ids.data(), rows), faiss::FaissException);
    EXPECT_THROW(faiss_bebr::train_compatible(&stock, ids.data(), rows, rows),
                 faiss::FaissException);
}

TEST_F(Release01, EveryTrainingOption) {
    const faiss_bebr::TrainingOptions paper = faiss_bebr::TrainingOptions::paper();
    EXPECT_TRUE(paper.shared_towers && paper.learned_loops && paper.binary_queries);
    EXPECT_EQ(paper.queue_batches, 16U);

    faiss_bebr::TrainingOptions options;
    options.hidden = 8;
    options.dropout = 0.1;
    options.linear_path = true;
    options.shared_towers = true;
    options.learned_loops = true;
    options.binary_queries = true;
    options.signs = true;
    options.temperature = 0.07;
    options.margin = 0.05;
    options.grouping = 0.5;
    options.batch_negatives = true;
    options.negatives = 16;
    options.queue_batches = 2;
    options.momentum = 0.9;
    options.hard_negatives = 24;
    options.both_directions = true;
    options.steps = 5;
    options.batch_size = 32;
    options.learning_rate = 0.002;
    options.cosine_decay = false;
    options.weight_decay = 0.5;
    options.clip_norm = 2.5;
    options.holdout = 0.1;
    options.patience = 0;
    options.seed = 7;
    const faiss_bebr::Embeddings rows(kCount, kWidth, x.data());
    const auto report = faiss_bebr::train_binarizer(rows, rows, 32, 2, {}, options).report;
    EXPECT_GT(report.candidates, 0U);
}

TEST_F(Release01, Upgrade) {
    const OwnedIndex owner = filled("IDMap,RBE64");
    const faiss::Index* const index = owner.get();
    std::vector<float> new_model = x;
    for (auto row = new_model.begin(); row != new_model.end(); row += kWidth) {
        std::reverse(row, row + kWidth);
    }
    const faiss_bebr::Embeddings rows(kCount, kWidth, new_model.data());
    const faiss_bebr::TrainedBinarizer trained =
        faiss_bebr::train_compatible(index, ids.data(), rows, rows, quick());
    const OwnedIndex upgraded(faiss_bebr::upgrade(index, trained.binarizer));
    expect_finds(*upgraded, new_model);
    expect_finds(*index, x);
}

}  // namespace
