#include "faiss_bebr/format/describe.h"

#include <algorithm>

#include "faiss_bebr/format/container.h"

namespace faiss_bebr {

FileDescription describe_file(Input input) {
    SectionReader in(std::move(input), {});
    FileDescription description;
    description.version = in.version();
    description.content = in.content();

    auto& sections = description.sections;
    uint64_t payload = 0;
    while (!in.peek().empty()) {
        auto entry = std::find_if(sections.begin(), sections.end(),
                                  [&in](const auto& known) { return known.first == in.peek(); });
        if (entry == sections.end()) {
            entry = sections.emplace(entry, in.peek(), 0);
        }
        const uint64_t size = in.pass_over(true);
        entry->second += size;
        payload += size;
    }
    in.finish();
    description.bytes = in.input().position();
    sections.emplace_back("framing", description.bytes - payload);
    return description;
}

}  // namespace faiss_bebr
