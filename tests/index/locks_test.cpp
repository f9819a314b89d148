#include <faiss/impl/IDSelector.h>
#include <faiss/impl/io.h>
#include <omp.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <fstream>
#include <future>
#include <string>
#include <thread>

#include "faiss_bebr/adapter/translate.h"
#include "faiss_bebr/index/locks.h"
#include "tests/index/growth.h"
#include "tests/index/support.h"

namespace faiss_bebr::testing {
namespace {

/// Only a search that is locked out takes this long.
constexpr std::chrono::seconds kGiveUp(20);

/// Stops one thread until another lets it go on.
class Pause {
public:
    void stop_once() {
        if (!std::exchange(has_stopped_, true)) {
            stopped_.set_value();
            resumed_.get_future().wait();
        }
    }
    void wait_for_stop() { stopped_.get_future().wait(); }
    void resume() { resumed_.set_value(); }

private:
    bool has_stopped_ = false;
    std::promise<void> stopped_;
    std::promise<void> resumed_;
};

bool is_asleep(pid_t thread) {
    std::string stat;
    std::getline(std::ifstream("/proc/self/task/" + std::to_string(thread) + "/stat"), stat);
    return stat.find(") S ") != std::string::npos;
}

/// Searches while `copy` stands still inside the index and an add waits for it.
void expect_searches_go_on(faiss::Index& index, const Matrix& rows,
                           const std::function<void(Pause&)>& copy) {
    const Rows queries = rows.view().some_rows(0, 3);
    const Found before(index, queries, 5);
    const idx_t size = index.ntotal;
    Pause pause;
    std::thread copier([&] { copy(pause); });
    pause.wait_for_stop();

    std::atomic<pid_t> adder{0};
    auto add = std::async(std::launch::async, [&] {
        omp_set_num_threads(1);
        adder = gettid();
        index.add(1, rows.row(0));
    });
    // With every other thread still, the add can only sleep on the index's lock.
    while (add.wait_for(std::chrono::milliseconds(1)) != std::future_status::ready &&
           (adder == 0 || !is_asleep(adder))) {
    }
    auto search = std::async(std::launch::async, [&] { return Found(index, queries, 5); });
    EXPECT_EQ(search.wait_for(kGiveUp), std::future_status::ready);
    EXPECT_EQ(add.wait_for(std::chrono::seconds(0)), std::future_status::timeout);

    pause.resume();
    copier.join();
    add.get();
    EXPECT_EQ(search.get().labels, before.labels);
    EXPECT_EQ(index.ntotal, size + 1);
}

class Concurrent : public ::testing::TestWithParam<const char*> {
protected:
    // More codes than the writer of a file buffers, so that the sink is called amid them.
    const Matrix rows_ = normal_rows(2500, 128, 0.3F, 1);
    const std::unique_ptr<faiss::Index> index_ = built(GetParam(), faiss::METRIC_L2, rows_);
};
INSTANTIATE_TEST_SUITE_P(Locks, Concurrent,
                         ::testing::Values("RBE1024p8", "IVF4,RBE1024p8", "HNSW4,RBE1024p8"));

TEST_P(Concurrent, SearchesGoOnWhileAnAddWaitsForASave) {
    struct StalledFile : faiss::VectorIOWriter {
        Pause* pause = nullptr;
        size_t operator()(const void* bytes, size_t size, size_t count) override {
            pause->stop_once();
            return VectorIOWriter::operator()(bytes, size, count);
        }
    } file;
    expect_searches_go_on(*index_, rows_, [&](Pause& pause) {
        file.pause = &pause;
        faiss_bebr::write_index(index_.get(), &file);
    });
    faiss::VectorIOReader saved;
    saved.data = file.data;
    EXPECT_EQ(std::unique_ptr<faiss::Index>(faiss_bebr::read_index(&saved))->ntotal, rows_.rows);
}

TEST_P(Concurrent, SearchesGoOnWhileAnAddWaitsForAClone) {
    // A clone is made inside this call.
    expect_searches_go_on(*index_, rows_, [&](Pause& pause) {
        impl_of(*index_)->visit([&](const IndexState& /*state*/) { pause.stop_once(); });
    });
}

TEST_P(Concurrent, AChildForkedDuringASaveCanSearchAndAddOnSeveralThreads) {
    const int threads = omp_get_max_threads();
    omp_set_num_threads(2);
    const Rows queries = rows_.view().some_rows(0, 200);
    const Found before(*index_, queries, 5);
    Pause pause;
    std::thread saver(
        [&] { impl_of(*index_)->visit([&](const IndexState& /*state*/) { pause.stop_once(); }); });
    pause.wait_for_stop();

    const pid_t child = fork();
    if (child == 0) {
        alarm(kGiveUp.count());
        const bool same = Found(*index_, queries, 5).labels == before.labels;
        index_->add(200, rows_.row(0));
        _exit(same && omp_get_max_threads() == 2 ? 0 : 1);
    }
    pause.resume();
    saver.join();
    int outcome = -1;
    waitpid(child, &outcome, 0);
    EXPECT_EQ(outcome, 0);
    omp_set_num_threads(threads);
}

/// Repeats each of the reads on a thread of its own, while the changes are made one by one. All
/// reads are made at least once between two changes.
void read_beside(const std::vector<std::function<void()>>& reads, size_t changes,
                 const std::function<void(size_t)>& change) {
    std::atomic<bool> done{false};
    std::vector<std::atomic<size_t>> rounds(reads.size());
    std::vector<std::thread> readers;
    readers.reserve(reads.size());
    for (size_t i = 0; i < reads.size(); ++i) {
        readers.emplace_back([&, i] {
            omp_set_num_threads(1);
            for (; !done; ++rounds[i]) {
                EXPECT_NO_THROW(reads[i]());
                std::this_thread::yield();
            }
        });
    }
    std::thread([&] {
        omp_set_num_threads(1);
        for (size_t step = 0; step < changes; ++step) {
            EXPECT_NO_THROW(change(step));
            for (const std::atomic<size_t>& round : rounds) {
                for (const size_t seen = round; round == seen;) {
                    std::this_thread::yield();
                }
            }
        }
    }).join();
    done = true;
    for (std::thread& reader : readers) {
        reader.join();
    }
}

class ConcurrentGrowth : public ::testing::TestWithParam<const char*> {};
INSTANTIATE_TEST_SUITE_P(Locks, ConcurrentGrowth,
                         ::testing::Values("IVF,RBE32p8", "IVF4,RBE32p8", "RBE32p8",
                                           "HNSW8,RBE32p8"));

TEST_P(ConcurrentGrowth, ReadersSeeTheFirstRowsWhileListsAndCodecsComeAndGo) {
    constexpr idx_t kFirst = 300;
    const Matrix rows = source_rows(kFirst, 0);
    const auto index = built(GetParam(), faiss::METRIC_L2, rows);
    if (auto* ivf = dynamic_cast<faiss::IndexIVF*>(index.get())) {
        ivf->nprobe = 1000;
        ivf->set_direct_map_type(faiss::DirectMap::Hashtable);
    } else if (auto* graph = dynamic_cast<faiss::IndexHNSW*>(index.get())) {
        graph->hnsw.efSearch = 64;
    }
    const auto first_row = [](const faiss::Index& own) {
        std::vector<float> row(kGrowthD);
        own.reconstruct(0, row.data());
        return row;
    };
    const std::vector<float> expected = first_row(*index);
    const auto finds_first_row = [&](const faiss::Index& own) {
        EXPECT_EQ(Found(own, {expected.data(), 1, kGrowthD}, 1).labels[0], 0);
    };
    const auto check_copy = [&](faiss::Index* copy) {
        const std::unique_ptr<faiss::Index> own(copy);
        EXPECT_EQ(own->ntotal % kFirst, 0);
        EXPECT_EQ(first_row(*own), expected);
        finds_first_row(*own);
    };
    size_t most_codecs = 0;
    read_beside({[&] { finds_first_row(*index); }, [&] { EXPECT_EQ(first_row(*index), expected); },
                 [&] {
                     faiss::VectorIOReader file;
                     file.data = file_of(*index);
                     check_copy(faiss_bebr::read_index(&file));
                     check_copy(faiss_bebr::clone_index(index.get()));
                 }},
                6, [&](size_t step) {
                    if (step % 3 == 2) {
                        index->remove_ids(faiss::IDSelectorRange(kFirst, INT32_MAX));
                    } else {
                        // More rows than the index holds, and then fewer.
                        add_rows(*index, source_rows(2 * kFirst, 1 + step % 3, step));
                    }
                    most_codecs = std::max(most_codecs, further_codecs(*index));
                });
    EXPECT_GE(most_codecs, 2);
}

TEST(ConcurrentTraining, SearchesFindTheRowsThatWaitedForIt) {
    const Matrix rows = topic_rows(4200, 1);
    const std::unique_ptr<faiss::Index> index(faiss_bebr::index_factory(kGrowthD, "IVF,RBE64p4"));
    add_rows(*index, rows.view().some_rows(0, 3600));
    const auto search = [&] {
        EXPECT_EQ(Found(*index, rows.view().some_rows(7, 1), 1).labels[0], 7);
    };
    read_beside({search}, 3, [&](size_t step) {
        add_rows(*index, rows.view().some_rows(3600 + 200 * step, 200));
    });
    EXPECT_TRUE(index->is_trained);
}

TEST(IndexLocks, AForkWaitsForAChangeToBeApplied) {
    const IndexLocks locks;
    const pid_t forker = gettid();
    std::atomic<bool> half_applied{false};
    std::atomic<bool> forking{false};
    std::thread writer([&] {
        const auto lock = locks.exclusive_lock();
        half_applied = true;
        // The other thread sleeps either before its fork, or after it in waitpid.
        while (!forking || !is_asleep(forker)) {
        }
        half_applied = false;
    });
    while (!half_applied) {
    }
    forking = true;
    const pid_t child = fork();
    if (child == 0) {
        _exit(half_applied ? 1 : 0);
    }
    int outcome = -1;
    waitpid(child, &outcome, 0);
    writer.join();
    EXPECT_EQ(outcome, 0);
}

}  // namespace
}  // namespace faiss_bebr::testing
