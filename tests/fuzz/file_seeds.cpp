// file_seeds FOLDER
//
// Writes seeds for file_fuzzer that have the sections which no released file has.

#include <faiss/IndexIVF.h>

#include <cstdio>
#include <exception>
#include <memory>
#include <string>

#include "faiss_bebr/base/error.h"
#include "tests/index/growth.h"

namespace faiss_bebr::testing {
namespace {

using IndexPointer = std::unique_ptr<faiss::Index>;

void write_seeds(const std::string& folder, faiss::MetricType metric) {
    const auto write = [&](const faiss::Index& index, const char* name) {
        faiss_bebr::write_index(&index, concat(folder, "/", name, int{metric}).c_str());
    };
    const IndexPointer index(faiss_bebr::index_factory(kGrowthD, "IVF,RBE16p4", metric));
    OptionChanges changes;
    changes.lists_per_vector = metric == faiss::METRIC_L2 ? 2 : 1;
    configure(index.get(), changes);
    add_rows(*index, source_rows(10, 0));
    write(*index, "waiting");

    index->train(100, source_rows(100, 0).row(0));
    dynamic_cast<faiss::IndexIVF&>(*index).set_direct_map_type(faiss::DirectMap::Hashtable);
    add_rows(*index, source_rows(330, 1));
    require(further_codecs(*index) == 1, "the seeds lack a further codec");
    for (const char* structure : {"Flat", "IVF3", "HNSW2"}) {
        write(*IndexPointer(restructure(index.get(), structure)), structure);
    }

    // The next row that comes or goes brings a step of upkeep.
    const size_t lists = state_of(*index).nlist;
    add_rows(*index, source_rows(255, 0, 2));
    write(*index, "grown");
    require(state_of(*index).nlist == lists, "the grown seed has had its upkeep");
    add_rows(*index, source_rows(1, 0));
    require(state_of(*index).nlist > lists, "the grown seed is not about to have its upkeep");
}

}  // namespace
}  // namespace faiss_bebr::testing

int main(int argc, char** argv) {
    try {
        faiss_bebr::require(argc == 2, "usage: file_seeds FOLDER");
        faiss_bebr::testing::write_seeds(argv[1], faiss::METRIC_L2);
        faiss_bebr::testing::write_seeds(argv[1], faiss::METRIC_INNER_PRODUCT);
        return 0;
    } catch (const std::exception& error) {
        std::fprintf(stderr, "%s\n", error.what());
        return 1;
    }
}
