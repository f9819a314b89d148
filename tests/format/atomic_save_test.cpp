#include "faiss_bebr/format/atomic_save.h"

#include <fcntl.h>
#include <grp.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstring>
#include <random>
#include <thread>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/format/container.h"
#include "faiss_bebr/format/describe.h"
#include "tests/format/support.h"

namespace {
bool has_hard_links = true;
int synced_folders = 0;
int folder_error = 0;
}  // namespace

// These stand in for the C library's, to play other file systems.
// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
extern "C" int link(const char* from, const char* to) noexcept {
    errno = EPERM;
    return has_hard_links ? linkat(AT_FDCWD, from, AT_FDCWD, to, 0) : -1;
}

extern "C" int fsync(int file) {
    struct stat status {};
    if (fstat(file, &status) == 0 && S_ISDIR(status.st_mode)) {
        synced_folders++;
        if (folder_error != 0) {
            errno = folder_error;
            return -1;
        }
    }
    return static_cast<int>(syscall(SYS_fsync, file));
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)

namespace faiss_bebr::testing {
namespace {

namespace fs = std::filesystem;

void save(const std::string& path, const Bytes& bytes) {
    save_atomically(path, [&](const Sink& sink) { sink(bytes.data(), bytes.size()); });
}

void create(const std::string& path, const Bytes& bytes) {
    Draft draft(path, Draft::IfExists::Refuse);
    draft.write(bytes.data(), bytes.size());
    draft.commit();
}

void fail_half_way(const Sink& sink) {
    sink("abcd", 4);
    fail("out of luck");
}

Bytes read_open(const Descriptor& file) {
    Bytes bytes(100);
    bytes.resize(pread(file.get(), bytes.data(), bytes.size(), 0));
    return bytes;
}

constexpr const char* kAcl = "system.posix_acl_access";

/// The owner and one other user may read and write, and the group may not.
std::string acl_for(uint32_t user) {
    const std::array<uint32_t, 11> words{2,   0x60001, ~0U, 0x60002, user, 0x4,
                                         ~0U, 0x60010, ~0U, 0x20,    ~0U};
    return {reinterpret_cast<const char*>(words.data()), sizeof words};
}

bool set_attribute(const std::string& path, const char* name, const std::string& value) {
    return setxattr(path.c_str(), name, value.data(), value.size(), 0) == 0;
}

std::string attribute(const std::string& path, const char* name) {
    std::string value(100, 0);
    value.resize(std::max<ssize_t>(0, getxattr(path.c_str(), name, value.data(), value.size())));
    return value;
}

TEST(AtomicSave, AFailedSaveLeavesTheOldFileAndNothingElse) {
    const Folder folder;
    save(folder / "größe", {1, 2, 3});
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

TEST(AtomicSave, AnOpenEmptyFileGetsTheContentsOrStaysEmpty) {
    const Folder folder;
    const Descriptor file(open((folder / "file").c_str(), O_CREAT | O_RDONLY, 0600));
    EXPECT_REFUSED(save_atomically(folder / "file", fail_half_way), "out of luck");
    EXPECT_EQ(read_file(folder / "file"), Bytes{});
    save(folder / "file", {1, 2});
    EXPECT_EQ(read_open(file), (Bytes{1, 2}));
}

TEST(AtomicSave, ThePathOfADescriptorStandsForItsFile) {
    const Folder folder;
    const Descriptor named(open((folder / "file").c_str(), O_CREAT | O_RDWR, 0600));
    const Descriptor nameless(memfd_create("index", 0));
    for (const Descriptor* file : {&named, &nameless}) {
        const std::string path = concat("/dev/fd/", file->get());
        for (const Bytes& bytes : {Bytes{1, 2}, Bytes{3, 4, 5}, Bytes{6}}) {
            save(path, bytes);
            EXPECT_REFUSED(save_atomically(path, fail_half_way), "out of luck");
            EXPECT_EQ(read_open(*file), bytes);
        }
    }
}

TEST(AtomicSave, KeepsTheAclAndOtherAttributesAndGainsNone) {
    const Folder folder;
    save(folder / "shared", {1});
    save(folder / "plain", {1});
    if (!set_attribute(folder / "shared", kAcl, acl_for(1234)) ||
        !set_attribute(folder / "shared", "user.origin", "here")) {
        GTEST_SKIP() << "the file system has no extended attributes";
    }
    ASSERT_TRUE(set_attribute(folder / ".", "system.posix_acl_default", acl_for(4321)));
    save(folder / "shared", {2});
    save(folder / "plain", {2});
    EXPECT_EQ(attribute(folder / "shared", kAcl), acl_for(1234));
    EXPECT_EQ(attribute(folder / "shared", "user.origin"), "here");
    EXPECT_EQ(attribute(folder / "plain", kAcl), "");
}

TEST(AtomicSave, KeepsTheOwnerAndTheGroupAsFarAsTheWriterMay) {
    constexpr uid_t kOwner = 5001;
    constexpr uid_t kMember = 5002;
    constexpr gid_t kTeam = 5000;
    const Folder folder;
    const std::string path = folder / "file";
    fs::permissions(folder / ".", fs::perms::all);
    const auto after_save_by = [&](uid_t user, gid_t group) {
        const pid_t child = fork();
        if (child == 0) {
            const bool became = setgroups(1, &group) == 0 && setgid(user) == 0 && setuid(user) == 0;
            _exit(became && error_of([&] { save(path, {2}); }) == error_of([] {}) ? 0 : 1);
        }
        int outcome = -1;
        waitpid(child, &outcome, 0);
        EXPECT_EQ(outcome, 0);
        struct stat status {};
        stat(path.c_str(), &status);
        return std::array{status.st_uid, status.st_gid, status.st_mode & 0777};
    };
    save(path, {1});
    if (chown(path.c_str(), kOwner, kTeam) != 0) {
        GTEST_SKIP() << "only root can play other users";
    }
    chmod(path.c_str(), 0664);
    EXPECT_EQ(after_save_by(0, 0), (std::array{kOwner, kTeam, 0664U}));
    EXPECT_EQ(after_save_by(kMember, kTeam), (std::array{kMember, kTeam, 0664U}));
    EXPECT_EQ(after_save_by(kMember, kMember), (std::array{kMember, kMember, 0644U}));
}

TEST(AtomicSave, ReturnsOnlyOnceTheFolderIsOnDisk) {
    const Folder folder;
    std::ofstream(folder / "empty").close();
    synced_folders = 0;
    save(folder / "empty", {1});
    save(folder / "new", {1});
    create(folder / "created", {1});
    EXPECT_EQ(synced_folders, 3);

    folder_error = EIO;
    EXPECT_REFUSED(save(folder / "new", {2}), "Input/output error");
    EXPECT_REFUSED(create(folder / "taken back", {1}), "Input/output error");
    folder_error = 0;
    EXPECT_EQ(folder.file_count(), 3U);
}

TEST(AtomicSave, CreatesAFileOnlyOnceWithOrWithoutHardLinks) {
    for (const bool links : {false, true}) {
        has_hard_links = links;
        const Folder folder;
        create(folder / "file", {1});
        EXPECT_REFUSED(create(folder / "file", {2}), "File exists");
        EXPECT_EQ(read_file(folder / "file"), Bytes{1});
        EXPECT_EQ(folder.file_count(), 1U);
    }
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
