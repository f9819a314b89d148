#include "faiss_bebr/format/container.h"

#include "faiss_bebr/format/describe.h"
#include "faiss_bebr/format/string_ids.h"
#include "tests/format/reseal.h"
#include "tests/format/support.h"

namespace faiss_bebr::testing {
namespace {

Bytes counting(size_t size) {
    Bytes bytes(size);
    for (size_t i = 0; i < size; i++) {
        bytes[i] = static_cast<uint8_t>(i + i / 251);
    }
    return bytes;
}

Bytes file_with(const Bytes& payload, Need extra = Need::Optional) {
    Bytes file;
    SectionWriter out(appending_to(file), kIndexContent);
    out.section("extra", "abc", 3, extra);
    out.section("payload", payload.data(), payload.size());
    out.finish();
    return file;
}

Bytes payload_of(Input input) {
    SectionReader in(std::move(input), kIndexContent);
    in.open("payload");
    const Span<uint8_t> payload = in.take_all();
    in.finish();
    EXPECT_EQ(reinterpret_cast<uintptr_t>(payload.data) % 64, 0U);
    return {payload.data, payload.data + payload.size};
}

TEST(Container, EveryKindOfInputGivesThePayloadBack) {
    const Folder folder;
    for (const size_t size : {0, 1, 59, 60, 61, 64, 1000, 5 << 20}) {
        const Bytes payload = counting(size);
        const Bytes file = file_with(payload);
        write_file(folder / "file", file);
        EXPECT_EQ(file.size() % 64, 0U);
        EXPECT_EQ(payload_of(in_memory(file)), payload);
        EXPECT_EQ(payload_of(streamed(file, size < 100 ? 1 : 4097)), payload);
        EXPECT_EQ(payload_of(Input::file(folder / "file")), payload);
        EXPECT_EQ(payload_of(Input::file(folder / "file", true)), payload);
    }
}

TEST(Container, IsLaidOutAsDocumented) {
    const Bytes file = file_with(counting(61));
    Bytes resealed = file;
    reseal(resealed);
    EXPECT_EQ(resealed, file);
    EXPECT_EQ(std::string(file.begin(), file.begin() + 13), std::string("BEBR\3\0\0\0index", 13));
    EXPECT_EQ(file.size(), 64U + (64 + 64) + (64 + 128) + (64 + 64));
}

TEST(Container, EveryFlippedBitIsCaught) {
    const Bytes file = file_with(counting(100));
    for (size_t bit = 0; bit < file.size() * 8; bit++) {
        Bytes damaged = file;
        damaged[bit / 8] ^= 1 << bit % 8;
        EXPECT_REFUSED(payload_of(in_memory(damaged)), "corrupted") << "bit " << bit;
        EXPECT_REFUSED(describe_file(streamed(damaged)), "corrupted") << "bit " << bit;
    }
}

TEST(Container, EveryTruncationIsNamed) {
    const Folder folder;
    for (Bytes file = file_with(counting(100)); !file.empty();) {
        file.pop_back();
        write_file(folder / "file", file);
        EXPECT_REFUSED(payload_of(in_memory(file)), "truncated") << file.size();
        EXPECT_REFUSED(payload_of(streamed(file)), "truncated") << file.size();
        EXPECT_REFUSED(payload_of(Input::file(folder / "file", true)), "truncated") << file.size();
    }
}

TEST(Container, ASectionCutOutIsCaught) {
    Bytes file = file_with(counting(100));
    file.erase(file.begin() + 64, file.begin() + 192);
    EXPECT_REFUSED(payload_of(in_memory(file)), "corrupted");
}

TEST(Container, NewerFilesAreCalledNewer) {
    Bytes file = file_with({});
    file[4] = 4;
    reseal(file);
    EXPECT_REFUSED(payload_of(in_memory(file)), "newer format, version 4");
    EXPECT_REFUSED(payload_of(in_memory(file_with({}, Need::Required))), "newer format");
}

TEST(Container, TheWrongKindOfFileIsNamed) {
    const Bytes file = file_with({});
    EXPECT_REFUSED(SectionReader(in_memory(file), kBinarizerContent), "is a saved index");
    EXPECT_REFUSED(payload_of(in_memory(counting(200))), "not a faiss-bebr file");
    const Folder folder;
    EXPECT_REFUSED(Input::file(folder / "missing"), "No such file");
    EXPECT_REFUSED(payload_of(Input::file(folder / ".")), "Is a directory");
}

TEST(Container, AClaimedSizeIsNotAllocated) {
    Bytes file = file_with(counting(3 << 20));
    store_unaligned<uint64_t>(&file[192 + 16], uint64_t{1} << 50);  // no machine could allocate it
    reseal(file);
    EXPECT_REFUSED(payload_of(in_memory(file)), "truncated");
    EXPECT_REFUSED(payload_of(streamed(file, 1 << 16)), "truncated");
}

TEST(Container, AMappedFileLeavesOnlyItsBulkUnverified) {
    const Folder folder;
    Bytes file = file_with(counting(100));
    file[256 + 5] ^= 1;
    write_file(folder / "file", file);
    const auto read_bulk = [&](bool mapped) {
        SectionReader in(Input::file(folder / "file", mapped), kIndexContent);
        in.open_bulk("payload");
        return in.take_all();
    };
    EXPECT_EQ(read_bulk(true).data[5], 4);  // the mapping outlives the reader
    EXPECT_REFUSED(read_bulk(false), "corrupted");
    EXPECT_REFUSED(payload_of(Input::file(folder / "file", true)), "corrupted");
}

TEST(Container, DescriptionAccountsForEveryByte) {
    const Bytes file = file_with(counting(1000));
    const FileDescription description = describe_file(streamed(file));
    EXPECT_EQ(description.version, 3U);
    EXPECT_EQ(description.content, "index");
    EXPECT_EQ(description.bytes, file.size());
    const decltype(description.sections) expected = {
        {"extra", 3}, {"payload", 1000}, {"framing", file.size() - 1003}};
    EXPECT_EQ(description.sections, expected);
}

TEST(StringIds, RoundTripAndAreOptional) {
    const Folder folder;
    for (const StringIds& ids :
         {StringIds{}, StringIds{"a", "", "größe", std::string("x\0y", 3)}}) {
        Bytes file;
        SectionWriter out(appending_to(file), kIndexContent);
        out.section("payload", "abc", 3);
        write_string_ids(out, ids);
        out.finish();
        write_file(folder / "file", file);
        EXPECT_EQ(read_string_ids(streamed(file)), ids);
        EXPECT_EQ(read_string_ids(Input::file(folder / "file")), ids);
        EXPECT_EQ(payload_of(in_memory(file)), (Bytes{'a', 'b', 'c'}));
    }
    EXPECT_EQ(read_string_ids(in_memory(file_with({}))), std::nullopt);
}

}  // namespace
}  // namespace faiss_bebr::testing
