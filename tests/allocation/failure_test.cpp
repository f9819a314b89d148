// Lets each allocation of a call fail in turn. It replaces operator new, so it is a program of its
// own.

#include <faiss/IndexIDMap.h>
#include <faiss/impl/IDSelector.h>
#include <faiss/impl/io.h>
#include <omp.h>

#include <array>
#include <cstdlib>
#include <functional>
#include <map>
#include <new>
#include <numeric>
#include <tuple>
#include <utility>

#include "faiss_bebr/adapter/translate.h"
#include "faiss_bebr/index/hnsw/hnsw_impl.h"
#include "faiss_bebr/index/ivf/ivf_impl.h"
#include "tests/index/support.h"

namespace {

/// How many allocations of this thread succeed before one fails; negative if none is to fail.
thread_local int64_t allocations_left = -1;

void* allocate(size_t size, size_t alignment) {
    // An exception that leaves one of FAISS's own parallel regions ends the process.
    if (allocations_left >= 0 && omp_get_level() == 0 && allocations_left-- == 0) {
        return nullptr;
    }
    void* bytes = nullptr;
    return posix_memalign(&bytes, std::max(alignment, alignof(std::max_align_t)), size) == 0
               ? bytes
               : nullptr;
}

void* or_throw(void* bytes) {
    return bytes != nullptr ? bytes : throw std::bad_alloc();
}

}  // namespace

void* operator new(size_t size) {
    return or_throw(allocate(size, 1));
}
void* operator new(size_t size, std::align_val_t alignment) {
    return or_throw(allocate(size, static_cast<size_t>(alignment)));
}
void* operator new(size_t size, const std::nothrow_t& /*tag*/) noexcept {
    return allocate(size, 1);
}
[[gnu::noinline]] void operator delete(void* bytes) noexcept {
    std::free(bytes);
}
void operator delete(void* bytes, size_t /*size*/) noexcept {
    operator delete(bytes);
}
void operator delete(void* bytes, std::align_val_t /*alignment*/) noexcept {
    operator delete(bytes);
}
void operator delete(void* bytes, size_t /*size*/, std::align_val_t /*alignment*/) noexcept {
    operator delete(bytes);
}

namespace faiss_bebr::testing {
namespace {

using faiss::DirectMap;
using faiss::Index;

constexpr idx_t kRows = 150;
constexpr idx_t kMore = 12;

const Matrix& rows() {
    static const Matrix instance = normal_rows(kRows, 16, 0.3F, 1);
    return instance;
}

/// All that a user can see of an index.
auto contents(const Index& index) {
    faiss::VectorIOWriter file;
    faiss_bebr::write_index(&index, &file);
    const auto* ivf = dynamic_cast<const faiss::IndexIVF*>(&index);
    const DirectMap map = ivf != nullptr ? ivf->direct_map : DirectMap();
    const auto* ids = dynamic_cast<const faiss::IndexIDMap2*>(&index);
    const auto& table = ids != nullptr ? ids->rev_map : map.hashtable;
    return std::tuple(index.ntotal, index.is_trained, file.data, map.array,
                      std::map(table.begin(), table.end()));
}

/// A change of `index`. `other` starts as a copy of it.
using Change = std::function<void(Index& index, Index& other)>;

/// Each attempt is on clones, which share the original's codes and so must copy them.
void expect_all_or_nothing(const Index& original, const char* name, const Change& change) {
    SCOPED_TRACE(name);
    omp_set_num_threads(1);
    const auto attempt = [&](int64_t successes) {
        const std::unique_ptr<Index> index(faiss_bebr::clone_index(&original));
        const std::unique_ptr<Index> other(faiss_bebr::clone_index(&original));
        bool threw = false;
        allocations_left = successes;
        try {
            change(*index, *other);
        } catch (const std::bad_alloc&) {
            threw = true;
        }
        const int64_t left = std::exchange(allocations_left, -1);
        return std::tuple(threw, successes - left, std::pair(contents(*index), contents(*other)));
    };
    const auto before = std::pair(contents(original), contents(original));
    attempt(-1);  // Fills the buffers that a thread keeps.
    const auto [failed, allocations, after] = attempt(INT64_MAX);
    ASSERT_FALSE(failed);
    ASSERT_TRUE(after != before);

    // Of a long call, every one of the last allocations, which are those that can do harm.
    constexpr int64_t kEach = 120;
    size_t failures = 0;
    for (int64_t at = 0; at < allocations;
         at += 1 + std::max<int64_t>(allocations - at - kEach, 0) / 16) {
        const auto [threw, unused, now] = attempt(at);
        ASSERT_TRUE(now == (threw ? before : after))
            << "allocation " << at << " of " << allocations;
        failures += threw ? 1 : 0;
    }
    EXPECT_GT(failures, 0);
    EXPECT_TRUE(contents(original) == before.first);
}

void expect_common_changes(const Index& original) {
    expect_all_or_nothing(original, "add",
                          [](Index& index, Index&) { index.add(kMore, rows().row(0)); });
    for (const idx_t end : {idx_t{21}, idx_t{30}, kRows - 2}) {
        expect_all_or_nothing(original, "remove a range", [end](Index& index, Index&) {
            index.remove_ids(faiss::IDSelectorRange(20, end));
        });
    }
    expect_all_or_nothing(original, "remove listed ids", [](Index& index, Index&) {
        const idx_t ids[] = {3, 140, 7, 8, 9, 50, 51, 90, 91, 92};
        index.remove_ids(faiss::IDSelectorArray(std::size(ids), ids));
    });
    for (const idx_t first : {kRows - 6, idx_t{2}}) {
        std::vector<idx_t> ids(kRows + 3 - first);
        std::iota(ids.begin(), ids.end(), first);
        const Matrix x = normal_rows(ids.size(), 16, 0.3F, 2);
        expect_all_or_nothing(original, "upsert", [&](Index& index, Index&) {
            upsert(&index, idx_t(ids.size()), x.row(0), ids.data());
        });
    }
    expect_all_or_nothing(original, "reset", [](Index& index, Index&) { index.reset(); });
    expect_all_or_nothing(original, "configure", [](Index& index, Index&) {
        OptionChanges changes;
        changes.two_stage = false;
        configure(&index, changes);
    });
}

void merge(Index& index, Index& other) {
    index.merge_from(other, 0);
}

faiss::IndexIVF& as_ivf(Index& index) {
    return dynamic_cast<faiss::IndexIVF&>(index);
}

TEST(FailedAllocation, ChangesNoFlatIndex) {
    const auto index = built("RBE64p4", faiss::METRIC_L2, rows());
    expect_common_changes(*index);
    expect_all_or_nothing(*index, "merge", merge);
}

TEST(FailedAllocation, ChangesNoBufferedFloats) {
    for (const char* description : {"RBE64p4", "HNSW4,RBE64p4"}) {
        const std::unique_ptr<Index> index(faiss_bebr::index_factory(16, description));
        index->add(kRows, rows().row(0));
        expect_common_changes(*index);
        expect_all_or_nothing(*index, "train",
                              [](Index& own, Index&) { own.train(kRows, rows().row(0)); });
    }
}

TEST(FailedAllocation, TrainsNothingWithQueries) {
    const Matrix x = normal_rows(300, 16, 0, 1);
    Matrix queries = normal_rows(160, 16, 0, 2);
    for (size_t i = 0; i < queries.rows; ++i) {
        std::fill_n(queries.row(i), 8, 0.0F);
    }
    for (const char* description : {"RBE32", "IVF4,RBE32"}) {
        const std::unique_ptr<Index> index(
            faiss_bebr::index_factory(16, description, faiss::METRIC_INNER_PRODUCT));
        expect_all_or_nothing(*index, description, [&](Index& own, Index&) {
            train_with_queries(&own, 300, x.row(0), 160, queries.row(0));
        });
    }
}

TEST(FailedAllocation, ChangesNoGraph) {
    const auto index = built("HNSW4,RBE64p4", faiss::METRIC_L2, rows());
    expect_common_changes(*index);

    const auto code_edges = [](Index& own, Index&) {
        OptionChanges changes;
        changes.edge_bits = 16;
        configure(&own, changes);
    };
    expect_all_or_nothing(*index, "edge_bits", code_edges);
    code_edges(*index, *index);
    expect_common_changes(*index);
}

TEST(FailedAllocation, ChangesNoGraphThatNeedsAnchors) {
    // In reverse order, the next change must give anchors to many old nodes.
    const auto index = built("HNSW2,RBE64p4", faiss::METRIC_INNER_PRODUCT, rows());
    std::vector<idx_t> order(kRows);
    std::iota(order.rbegin(), order.rend(), 0);
    dynamic_cast<HNSWImpl&>(*impl_of(*index)).permute(order.data());
    expect_common_changes(*index);
}

/// The type of direct map, and lists_per_vector.
class WithDirectMap : public ::testing::TestWithParam<std::pair<DirectMap::Type, int>> {};
INSTANTIATE_TEST_SUITE_P(FailedAllocation, WithDirectMap,
                         ::testing::Values(std::pair(DirectMap::NoMap, 1),
                                           std::pair(DirectMap::Array, 1),
                                           std::pair(DirectMap::Hashtable, 1),
                                           std::pair(DirectMap::NoMap, 2),
                                           std::pair(DirectMap::Hashtable, 2)));

TEST_P(WithDirectMap, ChangesNoLists) {
    const auto [map, lists_per_vector] = GetParam();
    const std::unique_ptr<Index> index(faiss_bebr::index_factory(16, "IVF3,RBE64p4"));
    OptionChanges changes;
    changes.lists_per_vector = lists_per_vector;
    configure(index.get(), changes);
    index->train(kRows, rows().row(0));
    index->add(kRows, rows().row(0));
    as_ivf(*index).set_direct_map_type(map);
    expect_common_changes(*index);
    expect_all_or_nothing(*index, "merge", merge);
    expect_all_or_nothing(*index, "copy a subset", [](Index& own, Index& other) {
        constexpr int kIdModulo = 1;  // Its type depends on the release of FAISS.
        dynamic_cast<IVFImpl&>(*impl_of(other)).copy_subset_to(impl_of(own), kIdModulo, 2, 1);
    });
    const auto lists = [](Index& own) -> IVFImpl& { return dynamic_cast<IVFImpl&>(*impl_of(own)); };
    const idx_t new_ids[] = {7, 8, 9};
    const faiss::InvertedLists::ScopedCodes codes(as_ivf(*index).invlists, 1);
    expect_all_or_nothing(*index, "add entries", [&](Index& own, Index&) {
        lists(own).add_entries(0, std::size(new_ids), new_ids, codes.codes);
    });
    expect_all_or_nothing(*index, "update entries", [&](Index& own, Index&) {
        lists(own).update_entries(0, 2, std::size(new_ids), new_ids, codes.codes);
    });
    expect_all_or_nothing(*index, "resize",
                          [&](Index& own, Index&) { lists(own).resize_list(0, 2); });
    expect_all_or_nothing(*index, "permute", [&](Index& own, Index&) {
        lists(own).permute_lists({2, 0, 1});
    });
    if (map != DirectMap::NoMap) {
        expect_all_or_nothing(*index, "update", [](Index& own, Index&) {
            const idx_t ids[] = {100, 5, 149, 5};
            as_ivf(own).update_vectors(std::size(ids), ids, rows().row(0));
        });
    }
    if (map != DirectMap::Array) {
        expect_all_or_nothing(*index, "add old and new ids", [](Index& own, Index&) {
            const idx_t ids[] = {1000, 5, 1001, 1000, 1002};
            own.add_with_ids(std::size(ids), rows().row(0), ids);
        });
    }
}

TEST(FailedAllocation, ChangesNoListsUnderAnIDMap) {
    const std::unique_ptr<Index> index(faiss_bebr::index_factory(16, "IDMap,IVF3,RBE64p4"));
    std::vector<idx_t> ids(kRows);
    std::iota(ids.begin(), ids.end(), 1000);
    index->train(kRows, rows().row(0));
    index->add_with_ids(kRows, rows().row(0), ids.data());
    expect_all_or_nothing(*index, "remove", [](Index& own, Index&) {
        own.remove_ids(faiss::IDSelectorRange(1020, 1030));
    });
}

TEST(FailedAllocation, ChangesNoStageUnderWrappers) {
    for (const char* description :
         {"IDMap2,L2norm,RBE64p4", "IDMap2,IVF3,RBE64p4,RFlat", "IDMap,HNSW4,RBE64p4,Refine(SQ8)",
          "IDMap,RBE32p2,Refine(RBE64p4)"}) {
        SCOPED_TRACE(description);
        const std::unique_ptr<Index> index(faiss_bebr::index_factory(16, description));
        std::vector<idx_t> ids(kRows);
        std::iota(ids.begin(), ids.end(), 1000);
        ids[90] = ids[20];
        index->train(kRows, rows().row(0));
        index->add_with_ids(kRows, rows().row(0), ids.data());
        for (const idx_t old_id : {1005, 1020}) {
            expect_all_or_nothing(*index, "upsert", [old_id](Index& own, Index&) {
                const idx_t some[] = {7, old_id, 8};
                upsert(&own, std::size(some), rows().row(0), some);
            });
        }
        // IndexIDMap2 fills its rev_map anew after a removal, which may fail.
        if (dynamic_cast<faiss::IndexIDMap2*>(index.get()) == nullptr) {
            expect_all_or_nothing(*index, "remove", [](Index& own, Index&) {
                own.remove_ids(faiss::IDSelectorRange(1020, 1030));
            });
        }
    }
}

TEST(WarmQuery, AllocatesNothing) {
    const Matrix rows = normal_rows(5000, 48, 0.3F, 1);
    const int threads = omp_get_max_threads();
    omp_set_num_threads(1);
    OptionChanges two_lists;
    two_lists.lists_per_vector = 2;
    OptionChanges edges;
    edges.edge_bits = 48;
    for (const auto& [description, changes] :
         std::vector<std::pair<const char*, OptionChanges>>{{"RBE64", {}},
                                                            {"RBE288", {}},
                                                            {"IVF16,RBE288", {}},
                                                            {"IVF16,RBE288", two_lists},
                                                            {"HNSW8,RBE288", {}},
                                                            {"HNSW8,RBE288", edges}}) {
        for (const auto metric : {faiss::METRIC_L2, faiss::METRIC_INNER_PRODUCT}) {
            const std::unique_ptr<Index> index(faiss_bebr::index_factory(48, description, metric));
            configure(index.get(), changes);
            index->train(1500, rows.row(0));
            index->add(4900, rows.row(0));
            std::array<float, 20> distances;
            std::array<idx_t, 20> labels;
            // Copies of stored rows, which are encoded, and then other rows.
            const auto search_all = [&] {
                for (size_t row = 4880; row < 4920; ++row) {
                    index->search(1, rows.row(row), 20, distances.data(), labels.data());
                }
            };
            search_all();
            search_all();
            constexpr int64_t kPlenty = 1 << 30;
            allocations_left = kPlenty;
            search_all();
            EXPECT_EQ(kPlenty - std::exchange(allocations_left, -1), 0) << description << metric;
        }
    }
    omp_set_num_threads(threads);
}

}  // namespace
}  // namespace faiss_bebr::testing
