// Lets each allocation of a call fail in turn. It replaces operator new, so it is a program of its
// own.

#include <faiss/IndexIDMap.h>
#include <faiss/impl/AuxIndexStructures.h>
#include <faiss/impl/FaissException.h>
#include <faiss/impl/IDSelector.h>
#include <faiss/impl/io.h>
#include <omp.h>

#include <array>
#include <chrono>
#include <cstdlib>
#include <functional>
#include <map>
#include <new>
#include <numeric>
#include <thread>
#include <tuple>
#include <utility>

#include "faiss_bebr/adapter/translate.h"
#include "faiss_bebr/index/hnsw/hnsw_impl.h"
#include "faiss_bebr/index/ivf/ivf_impl.h"
#include "tests/index/growth.h"
#include "tests/index/support.h"

namespace {

/// How many allocations of this thread succeed before one fails; negative if none is to fail.
thread_local int64_t allocations_left = -1;
/// If set, it is called in the place of that failure.
thread_local void (*instead_of_failure)() = nullptr;

void* allocate(size_t size, size_t alignment) {
    // An exception that leaves one of FAISS's own parallel regions ends the process.
    if (allocations_left >= 0 && omp_get_level() == 0 && allocations_left-- == 0) {
        if (instead_of_failure == nullptr) {
            return nullptr;
        }
        instead_of_failure();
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

/// The reader of FAISS 1.7, which clones a quantizer there, leaks what it has built if it fails.
// NOLINTNEXTLINE(readability-identifier-naming,bugprone-reserved-identifier)
extern "C" const char* __lsan_default_suppressions() {
    return "leak:faiss::read_index\n";
}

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

/// The ids in the lists of an index with their reconstructions, which no upkeep changes.
auto entries(const Index& index) {
    std::multimap<idx_t, std::vector<float>> all;
    const auto& ivf = dynamic_cast<const faiss::IndexIVF&>(index);
    EXPECT_EQ(ivf.quantizer->ntotal, ivf.nlist);
    for (size_t list = 0; list < ivf.nlist; ++list) {
        for (size_t i = 0; i < ivf.invlists->list_size(list); ++i) {
            const auto entry = all.emplace(ivf.invlists->get_single_id(list, i), index.d);
            ivf.reconstruct_from_offset(idx_t(list), idx_t(i), entry->second.data());
        }
    }
    EXPECT_EQ(all.size(), index.ntotal);
    return all;
}

/// Which allocations of a long call fail, and what may come of it.
struct Failures {
    /// So many of the last all fail. Those are the ones that can do harm.
    int64_t each = 120;
    /// Before those, the step to the next failure is the way that is left, divided by this.
    int64_t divisor = 16;
    /// Whether the upkeep of a growing index follows the change. A failure skips that.
    bool has_upkeep = false;
    /// The step to the next failure is at least this share of all allocations.
    double least_step = 0;
};

/// Each attempt is on clones, which share the original's codes and so must copy them.
void expect_all_or_nothing(const Index& original, const char* name, const Change& change,
                           const Failures& plan = {}) {
    SCOPED_TRACE(name);
    omp_set_num_threads(1);
    const auto attempt = [&](int64_t successes) {
        std::unique_ptr<Index> index(faiss_bebr::clone_index(&original));
        std::unique_ptr<Index> other(faiss_bebr::clone_index(&original));
        bool threw = false;
        allocations_left = successes;
        try {
            change(*index, *other);
        } catch (const std::bad_alloc&) {
            threw = true;
        }
        const int64_t left = std::exchange(allocations_left, -1);
        auto seen = std::pair(contents(*index), contents(*other));
        return std::tuple(threw, successes - left, std::move(seen), std::move(index),
                          std::move(other));
    };
    const auto before = std::pair(contents(original), contents(original));
    attempt(-1);  // Fills the buffers that a thread keeps.
    const auto [failed, allocations, after, changed, changed_other] = attempt(INT64_MAX);
    ASSERT_FALSE(failed);
    ASSERT_TRUE(after != before);

    size_t failures = 0;
    const auto least_step =
        static_cast<int64_t>(plan.least_step * static_cast<double>(allocations));
    for (int64_t at = 0; at < allocations;
         at += 1 + std::max(least_step, (allocations - at - plan.each) / plan.divisor)) {
        const auto [threw, unused, now, index, other] = attempt(at);
        ASSERT_TRUE(now == (threw ? before : after) ||
                    (!threw && plan.has_upkeep && entries(*index) == entries(*changed) &&
                     (now.second == after.second || entries(*other) == entries(*changed_other))))
            << "allocation " << at << " of " << allocations;
        failures += threw ? 1 : 0;
    }
    EXPECT_GT(failures, 0);
    EXPECT_TRUE(contents(original) == before.first);
}

void expect_changes_of_rows(const Index& original) {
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
}

void expect_common_changes(const Index& original) {
    expect_changes_of_rows(original);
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

/// For the long calls that fit a codec or draw lists.
constexpr Failures kSome{6, 1};
constexpr Failures kWithUpkeep{8, 3, true};

Change adding(const Matrix& more) {
    return [more](Index& index, Index&) { add_rows(index, more); };
}

std::unique_ptr<Index> changed_clone(const Index& original, const Change& change) {
    std::unique_ptr<Index> index(faiss_bebr::clone_index(&original));
    change(*index, *index);
    return index;
}

std::unique_ptr<Index> waiting(size_t n) {
    std::unique_ptr<Index> index(faiss_bebr::index_factory(kGrowthD, "IVF,RBE16p1"));
    add_rows(*index, topic_rows(n, 1));
    return index;
}

TEST(FailedAllocation, ChangesNoRowsThatWaitForLists) {
    const auto index = waiting(kRows);
    expect_changes_of_rows(*index);
    expect_all_or_nothing(*index, "merge", merge);
    expect_all_or_nothing(
        *index, "train", [](Index& own, Index&) { own.train(kRows, rows().row(0)); }, kSome);
}

TEST(FailedAllocation, ChangesNoListsThatTrainThemselves) {
    const auto index = waiting(4090);
    const Matrix more = topic_rows(6, 2);
    const auto add = [&](Index& own, Index&) {
        add_rows(own, more);
        EXPECT_TRUE(own.is_trained);
    };
    Failures few = kWithUpkeep;
    few.least_step = 0.48;
    expect_all_or_nothing(*index, "add", add, few);
}

TEST(FailedAllocation, ChangesNoGrowingLists) {
    const std::unique_ptr<Index> index(faiss_bebr::index_factory(kGrowthD, "IVF,RBE32p2"));
    OptionChanges changes;
    changes.lists_per_vector = 2;
    configure(index.get(), changes);
    index->train(300, topic_rows(300, 2).row(0));
    add_rows(*index, topic_rows(300, 1));
    as_ivf(*index).set_direct_map_type(DirectMap::Hashtable);

    // Each of them changes the number of lists. The first also brings a centre.
    const Matrix more = normal_rows(260, kGrowthD, 0.5F, 3, 0.5F);
    std::vector<idx_t> ids(more.rows);
    std::iota(ids.begin(), ids.end(), 200);
    ASSERT_GT(further_centres(*changed_clone(*index, adding(more))), further_centres(*index));
    for (const auto& [name, change] : std::vector<std::pair<const char*, Change>>{
             {"add", adding(more)},
             {"add more than it holds", adding(topic_rows(301, 3))},
             {"upsert",
              [&](Index&own, Index&) { upsert(&own, idx_t(ids.size()), more.row(0), ids.data()); }},
             {"remove", [](Index&own, Index&) { own.remove_ids(faiss::IDSelectorRange(40, 300)); }},
             {"reset", [](Index&own, Index&) { own.reset(); }}}) {
        ASSERT_NE(as_ivf(*changed_clone(*index, change)).nlist, as_ivf(*index).nlist) << name;
        expect_all_or_nothing(*index, name, change, kWithUpkeep);
    }
    expect_all_or_nothing(*index, "merge", merge, kWithUpkeep);
}

TEST(FailedAllocation, StartsNoFurtherCodec) {
    const Change add = adding(source_rows(330, 1));
    for (const char* description : {"RBE16p4", "IVF2,RBE16p4", "HNSW4,RBE16p4"}) {
        const auto index = built(description, faiss::METRIC_L2, source_rows(kRows, 0));
        ASSERT_EQ(further_codecs(*changed_clone(*index, add)), 1) << description;
        expect_all_or_nothing(*index, description, add, kSome);
    }
}

TEST(FailedAllocation, LeavesTheSourceOfARestructuring) {
    omp_set_num_threads(1);
    for (const auto& [description, structure] :
         {std::pair("RBE32p2", "IVF"), {"IVF3,RBE32p2", "HNSW4"}, {"IVF,RBE32p2", "Flat"}}) {
        SCOPED_TRACE(description);
        const auto index = built(description, faiss::METRIC_L2, rows());
        const auto before = contents(*index);
        const auto expected =
            contents(*std::unique_ptr<Index>(restructure(index.get(), structure)));
        int64_t at = 0;
        size_t failures = 0;
        for (bool has_failed = true; has_failed; at += 1 + at / 10) {
            std::unique_ptr<Index> result;
            allocations_left = at;
            try {
                result.reset(restructure(index.get(), structure));
            } catch (const std::bad_alloc&) {
                ++failures;
            }
            has_failed = std::exchange(allocations_left, -1) < 0;
            ASSERT_TRUE(contents(*index) == before) << "allocation " << at;
            ASSERT_TRUE(result ? contents(*result) == expected : has_failed) << "allocation " << at;
        }
        EXPECT_GT(failures, 20);
    }
}

/// Presses Ctrl-C at allocations that are spread evenly over an add. Until the add has applied
/// itself, that changes nothing. Afterwards the upkeep runs to its end.
void expect_interrupts_change_nothing(const Index& original, const Matrix& more) {
    static bool is_pressed = false;
    struct Key : faiss::InterruptCallback {
        bool want_interrupt() override { return is_pressed; }
    };
    omp_set_num_threads(1);
    const auto before = contents(original);
    std::unique_ptr<Index> index(faiss_bebr::clone_index(&original));
    allocations_left = INT64_MAX;
    add_rows(*index, more);
    const int64_t allocations = INT64_MAX - std::exchange(allocations_left, -1);
    const auto after = contents(*index);

    faiss::InterruptCallback::instance = std::make_unique<Key>();
    instead_of_failure = [] {
        is_pressed = true;
        // A loop asks for interrupts no more often than this.
        std::this_thread::sleep_for(std::chrono::milliseconds(50));
    };
    constexpr int64_t kParts = 3;
    size_t interrupts = 0;
    for (int64_t part = 0; part < kParts; ++part) {
        index.reset(faiss_bebr::clone_index(&original));
        bool threw = false;
        allocations_left = allocations * part / kParts;
        try {
            add_rows(*index, more);
        } catch (const faiss::FaissException&) {
            threw = true;
        }
        allocations_left = -1;
        is_pressed = false;
        EXPECT_TRUE(contents(*index) == (threw ? before : after)) << "part " << part;
        interrupts += threw ? 1 : 0;
    }
    instead_of_failure = nullptr;
    faiss::InterruptCallback::clear_instance();
    EXPECT_GT(interrupts, 0);
}

TEST(InterruptedAdd, TrainsNothing) {
    expect_interrupts_change_nothing(*waiting(4090), topic_rows(6, 2));
}

TEST(InterruptedAdd, RedrawsAllListsOrNone) {
    const auto index = built("IVF,RBE32p2", faiss::METRIC_L2, topic_rows(480, 1));
    expect_interrupts_change_nothing(*index, topic_rows(960, 2));
    expect_interrupts_change_nothing(*index, topic_rows(480, 2));
}

/// The allocations of some queries that were asked before.
int64_t allocations_when_warm(const Index& index, Rows queries) {
    std::array<float, 20> distances;
    std::array<idx_t, 20> labels;
    const auto search_all = [&] {
        for (size_t row = 0; row < queries.rows; ++row) {
            index.search(1, queries.row(row), 20, distances.data(), labels.data());
        }
    };
    search_all();
    search_all();
    allocations_left = INT64_MAX;
    search_all();
    return INT64_MAX - std::exchange(allocations_left, -1);
}

TEST(WarmQuery, AllocatesNothingWithFurtherCentresAndCodecs) {
    omp_set_num_threads(1);
    for (const char* description : {"IVF,RBE32p8", "RBE32p8", "HNSW4,RBE32p8"}) {
        for (const auto metric : {faiss::METRIC_L2, faiss::METRIC_INNER_PRODUCT}) {
            const auto index = built(description, metric, source_rows(400, 0));
            add_rows(*index, source_rows(400, 1));
            ASSERT_EQ(further_codecs(*index), 1) << description << metric;
            // Copies of stored rows of each codec, and then other rows.
            for (const size_t source : {0, 1, 2}) {
                EXPECT_EQ(allocations_when_warm(*index, source_rows(10, source)), 0)
                    << description << metric << source;
            }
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
            // Copies of stored rows, which are encoded, and then other rows.
            EXPECT_EQ(allocations_when_warm(*index, rows.view().some_rows(4880, 40)), 0)
                << description << metric;
        }
    }
    omp_set_num_threads(threads);
}

}  // namespace
}  // namespace faiss_bebr::testing
