#include "faiss_bebr/format/atomic_save.h"

#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <random>
#include <thread>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/format/container.h"
#include "faiss_bebr/format/describe.h"
#include "tests/format/support.h"

namespace faiss_bebr::testing {
namespace {

namespace fs = std::filesystem;

void save(const std::string& path, const Bytes& bytes) {
    save_atomically(path, [&](const Sink& sink) { sink(bytes.data(), bytes.size()); });
}

TEST(AtomicSave, AFailedSaveLeavesTheOldFileAndNothingElse) {
    const Folder folder;
    save(folder / "größe", {1, 2, 3});
    const auto fail_half_way = [](const Sink& sink) {
        sink("abcd", 4);
        fail("out of luck");
    };
    EXPECT_REFUSED(save_atomically(folder / "größe", fail_half_way), "out of luck");
    EXPECT_REFUSED(save_atomically(folder / "new", fail_half_way), "out of luck");
    EXPECT_EQ(read_file(folder / "größe"), (Bytes{1, 2, 3}));
    EXPECT_EQ(folder.file_count(), 1U);
}

TEST(AtomicSave, RunningOutOfRoomLeavesTheOldFile) {
    const Folder folder;
    save(folder / "file", {1, 2, 3});
    rlimit old{};
    ASSERT_EQ(getrlimit(RLIMIT_FSIZE, &old), 0);
    const rlimit small{1000, old.rlim_max};
    const auto handler = std::signal(SIGXFSZ, SIG_IGN);
    ASSERT_EQ(setrlimit(RLIMIT_FSIZE, &small), 0);
    const std::string error = error_of([&] { save(folder / "file", Bytes(5000)); });
    ASSERT_EQ(setrlimit(RLIMIT_FSIZE, &old), 0);
    static_cast<void>(std::signal(SIGXFSZ, handler));

    EXPECT_PRED_FORMAT2(::testing::IsSubstring, "File too large", error);
    EXPECT_EQ(read_file(folder / "file"), (Bytes{1, 2, 3}));
}

TEST(AtomicSave, KeepsTheModeAndFollowsLinks) {
    const Folder folder;
    fs::create_directory(folder / "real");
    fs::create_symlink("real/file", folder / "link");
    save(folder / "link", {1});  // the link dangles
    const auto mode = fs::perms::owner_read | fs::perms::owner_write | fs::perms::others_read;
    fs::permissions(folder / "real/file", mode);
    save(folder / "link", {2});

    EXPECT_TRUE(fs::is_symlink(folder / "link"));
    EXPECT_EQ(read_file(folder / "real/file"), Bytes{2});
    EXPECT_EQ(fs::status(folder / "real/file").permissions(), mode);
}

TEST(AtomicSave, NamesWhatIsWrongWithAPath) {
    const Folder folder;
    fs::create_symlink("loop", folder / "loop");
    EXPECT_REFUSED(save(folder / "missing/file", {1}), "No such file");
    EXPECT_REFUSED(save(folder / ".", {1}), "Is a directory");
    EXPECT_REFUSED(save(folder / "loop", {1}), "symbolic links");
    EXPECT_REFUSED(save("", {1}), "empty");
}

TEST(AtomicSave, WritesIntoAPipe) {
    const Folder folder;
    ASSERT_EQ(mkfifo((folder / "pipe").c_str(), 0600), 0);
    std::string received;
    std::thread reader([&] { std::ifstream(folder / "pipe") >> received; });
    save(folder / "pipe", {'o', 'k'});
    reader.join();
    EXPECT_EQ(received, "ok");
    EXPECT_TRUE(fs::is_fifo(folder / "pipe"));
}

/// Saves files of changing sizes for ever, and says so on `started` inside the first save.
[[noreturn]] void keep_saving(const std::string& path, int started) {
    try {
        for (size_t round = 0;; round++) {
            const Bytes payload((1 + round % 3) << 19, static_cast<uint8_t>(round));
            save_atomically(path, [&](const Sink& sink) {
                require(round > 0 || write(started, "!", 1) == 1, "the pipe is closed");
                SectionWriter out(sink, kIndexContent);
                out.section("payload", payload.data(), payload.size());
                out.finish();
            });
        }
    } catch (...) {
        _exit(1);
    }
}

TEST(AtomicSave, AProcessKilledWhileSavingLeavesAWholeFile) {
    const Folder folder;
    const std::string path = folder / "file";
    save_atomically(path, [](const Sink& sink) { SectionWriter(sink, kIndexContent).finish(); });

    std::mt19937 random(1);
    for (int kills = 0; kills < 50; kills++) {
        std::array<int, 2> started{};
        ASSERT_EQ(pipe(started.data()), 0);
        const pid_t child = fork();
        ASSERT_GE(child, 0);
        if (child == 0) {
            keep_saving(path, started[1]);
        }
        close(started[1]);
        char signal = 0;
        EXPECT_EQ(read(started[0], &signal, 1), 1);
        close(started[0]);
        std::this_thread::sleep_for(std::chrono::microseconds(random() % 15000));
        kill(child, SIGKILL);
        int status = 0;
        ASSERT_EQ(waitpid(child, &status, 0), child);
        ASSERT_TRUE(WIFSIGNALED(status));
        ASSERT_EQ(describe_file(Input::file(path)).bytes, fs::file_size(path));
    }
}

}  // namespace
}  // namespace faiss_bebr::testing
