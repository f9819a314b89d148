#include "faiss_bebr/format/stock_sections.h"

#include <algorithm>

#include "faiss_bebr/base/checksum.h"
#include "faiss_bebr/base/read_ahead.h"

namespace faiss_bebr {

namespace {

constexpr std::string_view kSection = "stock";
constexpr std::string_view kSumsSection = "stock_sums";

/// Up to this size, the section's own checksum is enough.
constexpr size_t kSmallBytes = size_t{4} << 20;
/// What a mapped read must verify around each field that lies between FAISS's large arrays.
constexpr uint32_t kPieceBytes = 1 << 16;

/// A first look at the bytes, which keeps them only while they are few.
struct Survey {
    uint64_t size = 0;
    std::vector<uint32_t> sums;
    std::vector<uint8_t> small;

    void add(const uint8_t* next, size_t count) {
        if (size + count <= kSmallBytes) {
            small.insert(small.end(), next, next + count);
        }
        while (count > 0) {
            if (size % kPieceBytes == 0) {
                sums.push_back(0);
            }
            const size_t n = std::min<size_t>(count, kPieceBytes - size % kPieceBytes);
            sums.back() = crc32c(next, n, sums.back());
            next += n;
            count -= n;
            size += n;
        }
    }
};

}  // namespace

void write_stock_sections(SectionWriter& out, const std::function<void(const Sink&)>& write) {
    // The index may itself be mapped.
    const auto write_to = [&write](const Sink& sink) {
        write([&sink](const void* data, size_t n) { read_ahead(data, n, sink); });
    };
    Survey survey;
    write_to([&](const void* data, size_t n) { survey.add(static_cast<const uint8_t*>(data), n); });
    if (survey.size <= kSmallBytes) {
        out.section(kSection, survey.small.data(), survey.small.size());
        return;
    }
    const auto sums = [&](RecordWriter& record) {
        record.field<uint32_t>(kPieceBytes);
        record.array(survey.sums);
    };
    out.record(kSumsSection, sums, Need::Optional);
    out.begin(kSection, survey.size);
    write_to([&out](const void* data, size_t n) { out.append(data, n); });
    out.end();
}

StockSections::StockSections(SectionReader& in) : in_(in) {
    const bool has_sums = in.open_if(kSumsSection);
    if (has_sums) {
        in.take_record([&](RecordReader& record) {
            piece_bytes_ = record.field<uint32_t>();
            record.array(sums_);
        });
        in.open_bulk(kSection);
    } else {
        in.open(kSection);
    }
    const uint64_t start = in.input().start() + in.input().position();
    if (has_sums) {
        size_ = in.left();
        in.check(piece_bytes_ > 0 && size_ > 0 && sums_.size() == divide_up(size_, piece_bytes_),
                 "the checksums of a stock index do not fit it");
        if (in.input().is_mapped()) {
            whole_ = in.take_all();
        }
    } else {
        piece_ = in.take_all();
    }
    if (in.input().is_mapped() && in.peek() != kSection) {
        start_in_file_ = start;
    }
}

void StockSections::seek_in_file(uint64_t offset) {
    const uint64_t position = offset - start_in_file_.value_or(0);
    in_.check(position >= position_ && position <= (sums_.empty() ? piece_.size : size_),
              "a stock index is longer than its section");
    position_ = position;
}

void StockSections::rewind() {
    position_ = 0;
    if (!sums_.empty()) {
        piece_ = {};
        piece_start_ = 0;
    }
}

void StockSections::next_piece() {
    if (sums_.empty()) {
        in_.open(kSection);
        piece_ = in_.take_all();
        piece_start_ = position_;
        return;
    }
    in_.check(position_ < size_, "a stock index is longer than its section");
    const uint64_t index = position_ / piece_bytes_;
    piece_start_ = index * piece_bytes_;
    const size_t size = std::min(piece_bytes_, size_ - piece_start_);
    piece_ = whole_.data != nullptr ? Span<uint8_t>{whole_.data + piece_start_, size, nullptr}
                                    : in_.take(size);
    in_.check(crc32c(piece_.data, piece_.size) == sums_[index], "the section \"", kSection,
              "\" fails its checksum");
}

void StockSections::read(void* data, size_t size) {
    for (size_t done = 0; done < size;) {
        if (position_ >= piece_start_ + piece_.size) {
            next_piece();
        }
        const size_t used = position_ - piece_start_;
        const size_t n = std::min(size - done, piece_.size - used);
        std::copy_n(piece_.data + used, n, static_cast<uint8_t*>(data) + done);
        position_ += n;
        done += n;
    }
}

void StockSections::finish() {
    in_.check(position_ == (sums_.empty() ? piece_start_ + piece_.size : size_),
              "a stock index does not fill its section");
    if (!sums_.empty() && whole_.data == nullptr) {
        in_.close();
    }
}

}  // namespace faiss_bebr
