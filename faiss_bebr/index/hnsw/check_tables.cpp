#include "faiss_bebr/index/hnsw/check_tables.h"

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/hnsw/hnsw_impl.h"

namespace faiss_bebr {

namespace {

constexpr size_t kMaxLevels = 64;

void expect(bool condition, const char* fault) {
    require(condition, "the graph is corrupted: ", fault);
}

}  // namespace

void check_level_sizes(const std::vector<int32_t>& before) {
    expect(before.size() >= 2 && before.size() <= kMaxLevels && before[0] == 0,
           "it has no table of levels");
    for (size_t level = 1; level < before.size(); ++level) {
        const int64_t max_neighbors = int64_t{before[level]} - before[level - 1];
        expect(max_neighbors >= 1 && max_neighbors <= static_cast<int64_t>(4 * kMaxM),
               "the number of links of a level is out of range");
    }
}

HNSWTables checked_tables(const IndexState& state, size_t M, size_t size) {
    expect(state.M == M, "its M is not the expected one");
    const HNSWSettings& settings = state.hnsw_settings;
    check_level_sizes(settings.cum_nneighbor_per_level);
    expect(state.levels.size == size && size <= kMaxNodes, "it has not one node for each code");
    HNSWTables tables;
    tables.levels.reserve(size);
    tables.offsets.reserve(size + 1);
    for (size_t node = 0; node < size; ++node) {
        const int32_t count = state.levels.data[node];
        expect(count >= 1 && static_cast<size_t>(count) < settings.cum_nneighbor_per_level.size(),
               "a node's level is out of range");
        tables.push_node(count, settings);
    }
    expect(tables.offsets.back() == state.neighbors.size, "its links do not fit its nodes");
    expect(size == 0 || static_cast<size_t>(settings.entry_point) < size,
           "its entry point is out of range");
    tables.entry = size == 0 ? -1 : settings.entry_point;
    uint32_t strays = 0;
    for (size_t i = 0, end = state.neighbors.owner ? 0 : state.neighbors.size; i < end; ++i) {
        strays |=
            static_cast<NodeId>(state.neighbors.data[i]) + 1 > static_cast<NodeId>(size) ? 1 : 0;
    }
    expect(strays == 0, "a link is out of range");
    return tables;
}

}  // namespace faiss_bebr
