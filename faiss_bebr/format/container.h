#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/record.h"
#include "faiss_bebr/format/stream.h"

namespace faiss_bebr {

// The framing of a file: a header, named sections, and an end marker. See docs/file-format.md.

constexpr uint32_t kFormatVersion = 3;
/// The size of every header, and the alignment of every payload.
constexpr size_t kFrameBytes = 64;

constexpr std::string_view kIndexContent = "index";
constexpr std::string_view kBinarizerContent = "binarizer";

/// Whether a reader that does not know a section may pass over it.
enum class Need : uint8_t { Required, Optional };

/// FAISS's limit on the bytes of one array that a file makes it allocate.
struct ByteLimit {
    uint64_t bytes = UINT64_MAX;
    /// Whether a section of codes counts as one array, and not each part that is taken from it.
    bool of_all_codes = true;
};

class SectionWriter {
public:
    /// Writes the file's header.
    SectionWriter(Sink sink, std::string_view content);

    /// A section in pieces, which must add up to `size`.
    void begin(std::string_view name, uint64_t size, Need need = Need::Required);
    void append(const void* data, size_t size);
    void end();

    void section(std::string_view name, const void* data, size_t size, Need need = Need::Required);
    /// A section of what fields(RecordWriter&) writes.
    template <class Fields>
    void record(std::string_view name, const Fields& fields, Need need = Need::Required) {
        RecordWriter writer;
        fields(writer);
        section(name, writer.bytes().data(), writer.bytes().size(), need);
    }

    /// Writes the end marker. Until then the sink may not have seen every byte.
    void finish();

private:
    void emit(const void* data, size_t size);
    void flush();

    Sink sink_;
    std::vector<uint8_t> buffer_;
    uint64_t position_ = 0;
    uint64_t left_ = 0;
    uint32_t checksum_ = 0;
};

/// Reads sections in order. Errors say whether the file is truncated, corrupted or newer.
class SectionReader {
public:
    /// Reads the file's header.
    /// @param content  what the file must hold; empty accepts anything
    SectionReader(Input input, std::string_view content);

    uint32_t version() const { return version_; }
    const std::string& content() const { return content_; }
    const Input& input() const { return input_; }

    /// From now on, refuses to copy an array that is larger.
    void set_limit(const ByteLimit& limit) { limit_ = limit; }

    /// Keeps open_if from passing over an optional section that will be asked for later.
    void await(std::string_view name) { awaited_ = name; }

    /// The name of the next section, whatever it is; empty at the end marker.
    const std::string& peek();
    /// Opens the next section if it has this name, passing over optional ones of other names.
    bool open_if(std::string_view name);
    void open(std::string_view name);
    /// As open, for codes and neighbors: in a mapped file their checksum is not verified.
    void open_bulk(std::string_view name);
    /// The same for a section that has just been opened.
    void treat_as_bulk();

    /// The bytes of the open section that are still to be read.
    uint64_t left() const { return left_; }
    /// The next bytes of the open section, as Input::take. They are unverified until close.
    Span<uint8_t> take(uint64_t size);
    /// Requires that everything was taken, and verifies it.
    void close();
    /// All of the open section, verified.
    Span<uint8_t> take_all();
    /// The same through fields(RecordReader&), which must read all of it.
    template <class Fields>
    void take_record(const Fields& fields) {
        RecordReader reader(take_all(), input_.name() + " is corrupted");
        fields(reader);
        reader.finish();
    }

    /// Passes over the section that peek named, and returns its size.
    uint64_t pass_over(bool verify);

    /// Reads the end marker, passing over optional sections.
    void finish();

    template <class... Parts>
    void check(bool condition, const Parts&... parts) const {
        require(condition, input_.name(), " is corrupted: ", parts...);
    }

private:
    void begin(bool verify);
    void check_limit(uint64_t size) const;
    [[noreturn]] void unexpected(std::string_view wanted) const;

    Input input_;
    uint32_t version_ = 0;
    std::string content_;
    ByteLimit limit_;
    std::string awaited_;

    bool peeked_ = false;
    std::string name_;
    Need need_ = Need::Required;
    uint64_t left_ = 0;
    bool verify_ = true;
    uint32_t checksum_ = 0;
};

}  // namespace faiss_bebr
