#include "faiss_bebr/format/string_ids.h"

#include <cstdint>
#include <utility>

#include "faiss_bebr/format/container.h"

namespace faiss_bebr {

namespace {

constexpr std::string_view kSection = "string_ids";

}  // namespace

void write_string_ids(SectionWriter& out, const StringIds& ids) {
    uint64_t size = 0;
    for (const std::string& id : ids) {
        require(id.size() <= UINT32_MAX, "a string id is longer than 4 GB");
        size += sizeof(uint32_t) + id.size();
    }
    out.begin(kSection, size, Need::Optional);
    for (const std::string& id : ids) {
        const auto length = static_cast<uint32_t>(id.size());
        out.append(&length, sizeof(length));
        out.append(id.data(), length);
    }
    out.end();
}

std::optional<StringIds> read_string_ids(Input input) {
    SectionReader in(std::move(input), kIndexContent);
    while (in.peek() != kSection) {
        if (in.peek().empty()) {
            return std::nullopt;
        }
        in.pass_over(false);
    }
    in.open(kSection);
    const Span<uint8_t> bytes = in.take_all();

    StringIds ids;
    const uint8_t* end = bytes.data + bytes.size;
    for (const uint8_t* next = bytes.data; next != end;) {
        in.check(static_cast<size_t>(end - next) >= sizeof(uint32_t), "a string id is cut short");
        const auto length = load_unaligned<uint32_t>(next);
        next += sizeof(uint32_t);
        in.check(static_cast<size_t>(end - next) >= length, "a string id is cut short");
        ids.emplace_back(next, next + length);
        next += length;
    }
    return ids;
}

}  // namespace faiss_bebr
