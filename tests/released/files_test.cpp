// What a release saved opens whole, and answers as it did. v1/README.md describes the files.

#include <faiss/IndexFlat.h>
#include <faiss/IndexIDMap.h>
#include <faiss/IndexPreTransform.h>
#include <faiss/IndexRefine.h>
#include <faiss/impl/io.h>
#include <faiss_bebr/faiss_bebr.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <map>
#include <memory>
#include <sstream>
#include <string>
#include <vector>

#include "tests/adapter/raw_scores.h"

namespace {

namespace fs = std::filesystem;
using Floats = std::vector<float>;
using Ids = std::vector<int64_t>;
using Lines = std::vector<std::string>;
using OwnedIndex = std::unique_ptr<faiss::Index>;

/// Of the largest recorded value. Neighbors in a recorded ranking are at least 4 times as far
/// apart.
constexpr float kTolerance = 1e-3F;

/// What the release that wrote a file found in it: lines of a key and its values.
class ReleaseRecord {
public:
    explicit ReleaseRecord(const fs::path& file) {
        std::ifstream in(file.string() + ".record");
        for (std::string key, values; in >> key && in.ignore() && std::getline(in, values);) {
            lines_[key].push_back(values);
        }
    }

    bool has(const std::string& key) const { return lines_.count(key) != 0; }
    const Lines& lines(const std::string& key) const { return lines_.at(key); }
    int64_t rows(const std::string& key) const { return static_cast<int64_t>(lines(key).size()); }

    /// Those of all the lines that have this key.
    template <class T>
    std::vector<T> values(const std::string& key) const {
        std::vector<T> all;
        for (const std::string& line : lines(key)) {
            std::istringstream in(line);
            for (T value; in >> value;) {
                all.push_back(value);
            }
        }
        return all;
    }

    /// Every stored id, in ascending order.
    Ids ids() const {
        const Ids runs = has("id_runs") ? values<int64_t>("id_runs") : Ids();
        Ids all;
        for (size_t run = 0; run < runs.size(); run += 2) {
            for (int64_t i = 0; i < runs[run + 1]; i++) {
                all.push_back(runs[run] + i);
            }
        }
        return all;
    }

private:
    std::map<std::string, Lines> lines_;
};

/// The indexes of a tree, parents first.
std::vector<faiss::Index*> tree_nodes(faiss::Index* index) {
    std::vector<faiss::Index*> children;
    if (auto* map = dynamic_cast<faiss::IndexIDMap*>(index)) {
        children = {map->index};
    } else if (auto* transformed = dynamic_cast<faiss::IndexPreTransform*>(index)) {
        children = {transformed->index};
    } else if (auto* refined = dynamic_cast<faiss::IndexRefine*>(index)) {
        children = {refined->base_index, refined->refine_index};
    } else if (auto* ivf = dynamic_cast<faiss::IndexIVF*>(index)) {
        children = {ivf->quantizer};
    }
    std::vector<faiss::Index*> all = {index};
    for (faiss::Index* child : children) {
        const std::vector<faiss::Index*> below = tree_nodes(child);
        all.insert(all.end(), below.begin(), below.end());
    }
    return all;
}

template <class Class>
bool is_a(const faiss::Index* index) {
    return dynamic_cast<const Class*>(index) != nullptr;
}

const char* class_name(const faiss::Index* index) {
    return is_a<faiss_bebr::IndexRBE>(index)       ? "IndexRBE"
           : is_a<faiss_bebr::IndexIVFRBE>(index)  ? "IndexIVFRBE"
           : is_a<faiss_bebr::IndexHNSWRBE>(index) ? "IndexHNSWRBE"
           : is_a<faiss::IndexIDMap2>(index)       ? "IndexIDMap2"
           : is_a<faiss::IndexIDMap>(index)        ? "IndexIDMap"
           : is_a<faiss::IndexPreTransform>(index) ? "IndexPreTransform"
           : is_a<faiss::IndexRefine>(index)       ? "IndexRefine"
           : is_a<faiss::IndexIVF>(index)          ? "IndexIVF"
           : is_a<faiss::IndexHNSW>(index)         ? "IndexHNSW"
           : is_a<faiss::IndexFlat>(index)         ? "IndexFlat"
                                                   : "Index";
}

/// Changes when any value does, or when two change places.
template <class Values>
int64_t weighted_sum(const Values& values) {
    int64_t sum = 0;
    for (size_t i = 0; i < values.size(); i++) {
        sum += static_cast<int64_t>(i + 1) * static_cast<int64_t>(values[i]);
    }
    return sum;
}

template <class Class>
void describe_codes(const faiss::Index* index, std::ostream& out) {
    if (const auto* rbe = dynamic_cast<const Class*>(index)) {
        const auto options = rbe->options();
        out << " nbits=" << rbe->nbits() << " planes=" << rbe->planes()
            << " two_stage=" << options.two_stage << " symmetric=" << options.symmetric
            << " effort=" << options.effort << " seed=" << options.seed;
    }
}

/// The class and the saved settings of one index, as a `node` line has them.
std::string describe_node(const faiss::Index* index) {
    std::ostringstream out;
    out << class_name(index) << " d=" << index->d << " metric=" << index->metric_type
        << " ntotal=" << index->ntotal << " is_trained=" << index->is_trained;
    describe_codes<faiss_bebr::IndexRBE>(index, out);
    describe_codes<faiss_bebr::IndexIVFRBE>(index, out);
    describe_codes<faiss_bebr::IndexHNSWRBE>(index, out);
    if (const auto* ivf = dynamic_cast<const faiss::IndexIVF*>(index)) {
        std::vector<size_t> sizes;
        for (size_t list = 0; list < ivf->nlist; list++) {
            sizes.push_back(ivf->invlists->list_size(list));
        }
        out << " nlist=" << ivf->nlist << " nprobe=" << ivf->nprobe
            << " direct_map=" << ivf->direct_map.type << " list_sizes=" << weighted_sum(sizes);
        if (is_a<faiss_bebr::IndexIVFRBE>(index)) {
            out << " max_codes=" << ivf->max_codes
                << " quantizer_trains_alone=" << int{ivf->quantizer_trains_alone};
        }
    } else if (const auto* graph = dynamic_cast<const faiss::IndexHNSW*>(index)) {
        const faiss::HNSW& hnsw = graph->hnsw;
        out << " efConstruction=" << hnsw.efConstruction << " efSearch=" << hnsw.efSearch
            << " entry_point=" << hnsw.entry_point << " max_level=" << hnsw.max_level
            << " cum_nneighbor_per_level=" << weighted_sum(hnsw.cum_nneighbor_per_level)
            << " levels=" << weighted_sum(hnsw.levels)
            << " neighbors=" << weighted_sum(hnsw.neighbors);
    } else if (const auto* refined = dynamic_cast<const faiss::IndexRefine*>(index)) {
        out << " k_factor=" << refined->k_factor;
    }
    return out.str();
}

Lines describe_tree(faiss::Index& index) {
    Lines lines;
    for (const faiss::Index* node : tree_nodes(&index)) {
        lines.push_back(describe_node(node));
    }
    return lines;
}

/// Makes every vector a candidate, so that results do not depend on how those are chosen. Asks
/// for raw scores, which the records hold.
void make_exhaustive(faiss::Index& index) {
    for (faiss::Index* node : tree_nodes(&index)) {
        faiss_bebr::testing::use_raw_scores(*node);
        if (auto* ivf = dynamic_cast<faiss::IndexIVF*>(node)) {
            ivf->nprobe = ivf->nlist;
            ivf->max_codes = 0;
        } else if (auto* graph = dynamic_cast<faiss::IndexHNSW*>(node)) {
            graph->hnsw.efSearch = static_cast<int>(2 * node->ntotal + 16);
        } else if (auto* refined = dynamic_cast<faiss::IndexRefine*>(node)) {
            refined->k_factor = static_cast<float>(node->ntotal);
        }
    }
}

/// The score of every stored id.
std::map<int64_t, float> all_scores(faiss::Index& index, const float* query) {
    make_exhaustive(index);
    Floats scores(index.ntotal);
    Ids ids(index.ntotal);
    if (index.ntotal > 0) {
        index.search(1, query, index.ntotal, scores.data(), ids.data());
    }
    std::map<int64_t, float> by_id;
    for (size_t i = 0; i < ids.size(); i++) {
        EXPECT_TRUE(by_id.emplace(ids[i], scores[i]).second) << ids[i] << " is found twice";
    }
    return by_id;
}

Ids ids_of(const std::map<int64_t, float>& scores) {
    Ids ids;
    for (const auto& entry : scores) {
        ids.push_back(entry.first);
    }
    return ids;
}

void expect_as_recorded(const Floats& actual, const ReleaseRecord& record, const std::string& key) {
    const Floats recorded = record.values<float>(key);
    ASSERT_EQ(actual.size(), recorded.size()) << key;
    float largest = 0;
    for (const float value : recorded) {
        largest = std::max(largest, std::fabs(value));
    }
    for (size_t i = 0; i < actual.size(); i++) {
        ASSERT_NEAR(actual[i], recorded[i], kTolerance * largest) << key << ", value " << i;
    }
}

/// Every recorded vector is there with its score, and no other but the `added` ones.
void expect_holds(faiss::Index& index, const ReleaseRecord& record, const Ids& added = {}) {
    std::map<int64_t, float> scores = all_scores(index, record.values<float>("query").data());
    if (!added.empty()) {
        Floats new_scores;
        for (const int64_t id : added) {
            ASSERT_EQ(scores.count(id), 1U) << id;
            new_scores.push_back(scores.extract(id).mapped());
        }
        expect_as_recorded(new_scores, record, "new_scores");
    }
    ASSERT_EQ(ids_of(scores), record.ids());
    if (!scores.empty()) {
        const size_t rows_per_sum = record.values<size_t>("rows_per_sum").at(0);
        Floats sums((scores.size() + rows_per_sum - 1) / rows_per_sum);
        size_t row = 0;
        for (const auto& entry : scores) {
            sums[row++ / rows_per_sum] += entry.second;
        }
        expect_as_recorded(sums, record, "score_sums");
    }
}

OwnedIndex saved_again(const faiss::Index& index) {
    faiss::VectorIOWriter writer;
    faiss_bebr::write_index(&index, &writer);
    faiss::VectorIOReader reader;
    reader.data = writer.data;
    return OwnedIndex(faiss_bebr::read_index(&reader));
}

/// Rows of falling variance, the same with every compiler and standard library.
Floats portable_rows(size_t n, size_t d, uint64_t seed) {
    Floats x(n * d);
    for (size_t i = 0; i < x.size(); i++) {
        seed = seed * 6364136223846793005U + 1442695040888963407U;
        const auto uniform = static_cast<float>(static_cast<int>(seed >> 48) - 32768) / 32768;
        x[i] = uniform * static_cast<float>(2 * d - i % d) / static_cast<float>(d);
    }
    return x;
}

/// Index and binarizer files, such as "v1/flat_tail.bebr".
Lines released_files() {
    Lines names;
    for (const auto& entry : fs::recursive_directory_iterator(RELEASED_FILES)) {
        // test_reach.py reads the graphs that were saved with a fault.
        const fs::path kind = entry.path().extension();
        if ((kind == ".bebr" || kind == ".binarizer") &&
            entry.path().parent_path().filename() != "faulty") {
            names.push_back(entry.path().lexically_relative(RELEASED_FILES).string());
        }
    }
    std::sort(names.begin(), names.end());
    return names;
}

class ReleasedFile : public ::testing::TestWithParam<std::string> {
protected:
    const fs::path path = fs::path(RELEASED_FILES) / GetParam();
    const ReleaseRecord record{path};

    /// The index in the file, or an empty one around the binarizer in it.
    OwnedIndex load(int flags) const {
        if (path.extension() == ".bebr") {
            return OwnedIndex(faiss_bebr::read_index(path.c_str(), flags));
        }
        const Lines factory = record.values<std::string>("factory");
        return OwnedIndex(faiss_bebr::index_factory(std::stoi(factory.at(0)), factory.at(1).c_str(),
                                                    faiss::MetricType(std::stoi(factory.at(2))),
                                                    faiss_bebr::read_binarizer(path.c_str())));
    }

    void expect_ranks(faiss::Index& index) const {
        make_exhaustive(index);
        const Ids recorded = record.values<int64_t>("labels");
        const int64_t n = record.rows("query");
        Floats scores(recorded.size());
        Ids labels(recorded.size());
        index.search(n, record.values<float>("query").data(),
                     static_cast<int64_t>(recorded.size()) / n, scores.data(), labels.data());
        EXPECT_EQ(labels, recorded);
        expect_as_recorded(scores, record, "scores");
    }

    void expect_reconstructs(const faiss::Index& index) const {
        const Ids ids = record.values<int64_t>("reconstructed_ids");
        Floats rows(ids.size() * index.d);
        for (size_t i = 0; i < ids.size(); i++) {
            index.reconstruct(ids[i], &rows[i * index.d]);
        }
        expect_as_recorded(rows, record, "reconstruction");
    }

    void expect_same_codes(const faiss::Index& index) const {
        const int64_t n = record.rows("code");
        const std::vector<int> bytes = record.values<int>("code");
        std::vector<uint8_t> codes(bytes.begin(), bytes.end());
        ASSERT_EQ(codes.size(), n * index.sa_code_size());
        Floats rows(n * index.d);
        index.sa_decode(n, codes.data(), rows.data());
        expect_as_recorded(rows, record, "decoded");

        // Compared once decoded, since another BLAS may move the last bit of a code's length.
        SCOPED_TRACE("encoded anew");
        index.sa_encode(n, record.values<float>("new").data(), codes.data());
        index.sa_decode(n, codes.data(), rows.data());
        expect_as_recorded(rows, record, "decoded");
    }

    void expect_takes_new_vectors(faiss::Index& index) const {
        const Floats x = record.values<float>("new");
        const Ids ids = record.values<int64_t>("new_ids");
        if (is_a<faiss::IndexIDMap>(&index)) {
            index.add_with_ids(record.rows("new"), x.data(), ids.data());
        } else {
            index.add(record.rows("new"), x.data());
        }
        expect_holds(index, record, ids);
        expect_holds(*saved_again(index), record, ids);
    }

    void expect_training_keeps_rows(faiss::Index& index) const {
        constexpr int kTrainingRows = 500;
        const Floats x = portable_rows(kTrainingRows, index.d, 1);
        const Ids before = ids_of(all_scores(index, x.data()));
        index.train(kTrainingRows, x.data());
        EXPECT_TRUE(index.is_trained);
        EXPECT_EQ(ids_of(all_scores(index, x.data())), before);
    }
};

TEST_P(ReleasedFile, OpensWholeAndTakesChanges) {
    for (const int flags : {0, faiss::IO_FLAG_MMAP}) {
        SCOPED_TRACE(flags == 0 ? "read" : "mapped");
        const OwnedIndex index = load(flags);
        EXPECT_EQ(describe_tree(*index), record.lines("node"));
        EXPECT_EQ(describe_tree(*saved_again(*index)), record.lines("node"));
        expect_holds(*index, record);
        if (record.has("labels")) {
            expect_ranks(*index);
        }
        if (record.has("reconstruction")) {
            expect_reconstructs(*index);
        }
        if (record.has("code")) {
            expect_same_codes(*index);
        }
        if (record.has("new")) {
            expect_takes_new_vectors(*index);
        }
        if (!index->is_trained) {
            expect_training_keeps_rows(*index);
        }
    }
}

INSTANTIATE_TEST_SUITE_P(Each, ReleasedFile, ::testing::ValuesIn(released_files()));

// These results come from one probe, so only their scores are promised, and not their choice.
TEST(ReleasedResults, OfTheLibraryKeepTheirScores) {
    constexpr size_t kQueryCount = 20, kResultCount = 5;
    for (const char* name : {"flat", "lists", "graph", "untrained", "upgraded"}) {
        SCOPED_TRACE(name);
        const std::string stem = std::string(RELEASED_FILES) + "/v1/v1_" + name;
        const OwnedIndex index(faiss_bebr::read_index((stem + ".bebr").c_str()));
        const Floats queries = portable_rows(kQueryCount, index->d, 2);
        std::ifstream recorded(stem + ".txt");
        for (size_t q = 0; q < kQueryCount; q++) {
            const std::map<int64_t, float> scores = all_scores(*index, &queries[q * index->d]);
            for (size_t i = 0; i < kResultCount; i++) {
                int64_t label = 0;
                float score = 0;
                ASSERT_TRUE(recorded >> label >> score);
                EXPECT_NEAR(scores.at(label), score, 1e-3);
            }
        }
    }
}

}  // namespace
