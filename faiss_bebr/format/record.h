#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>
#include <type_traits>
#include <vector>

#include "faiss_bebr/format/container.h"

namespace faiss_bebr {

// A record is a section of packed fields. The writer and the reader have the same calls, so one
// template lists a record's fields for both.

class RecordWriter {
public:
    /// @tparam Stored  the field's type in the file
    template <class Stored, class T>
    void field(const T& value) {
        const auto stored = static_cast<Stored>(value);
        append(&stored, sizeof(stored));
    }

    /// A 64-bit count, and the elements.
    template <class T>
    void array(const std::vector<T>& values) {
        static_assert(std::is_trivially_copyable_v<T>);
        field<uint64_t>(values.size());
        append(values.data(), values.size() * sizeof(T));
    }

    const std::vector<uint8_t>& bytes() const { return bytes_; }

    void write(SectionWriter& out, std::string_view name) const {
        out.section(name, bytes_.data(), bytes_.size());
    }

private:
    void append(const void* data, size_t size) {
        if (size > 0) {
            bytes_.resize(bytes_.size() + size);
            std::memcpy(&bytes_[bytes_.size() - size], data, size);
        }
    }

    std::vector<uint8_t> bytes_;
};

class RecordReader {
public:
    /// Takes and verifies the section that `in` has open.
    explicit RecordReader(SectionReader& in) : in_(in), bytes_(in.take_all()) {}

    template <class Stored, class T>
    void field(T& value) {
        const auto stored = load_unaligned<Stored>(next(1, sizeof(Stored)));
        value = static_cast<T>(stored);
        in_.check(static_cast<Stored>(value) == stored || std::is_floating_point_v<T>,
                  "a field is out of range");
    }

    template <class T>
    void array(std::vector<T>& values) {
        uint64_t count = 0;
        field<uint64_t>(count);
        const uint8_t* data = next(count, sizeof(T));
        values.resize(count);
        if (count > 0) {
            std::memcpy(values.data(), data, count * sizeof(T));
        }
    }

    void finish() const { in_.check(used_ == bytes_.size, "a record is too long"); }

private:
    const uint8_t* next(uint64_t count, size_t size) {
        in_.check(count <= (bytes_.size - used_) / size, "a record is too short");
        const uint8_t* data = bytes_.data + used_;
        used_ += count * size;
        return data;
    }

    const SectionReader& in_;
    Span<uint8_t> bytes_;
    size_t used_ = 0;
};

}  // namespace faiss_bebr
