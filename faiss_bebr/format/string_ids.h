#pragma once

#include <optional>
#include <string>
#include <vector>

#include "faiss_bebr/format/stream.h"

namespace faiss_bebr {

class SectionWriter;

/// Names that a program keeps beside an index; by convention entry i names label i.
using StringIds = std::vector<std::string>;

void write_string_ids(SectionWriter& out, const StringIds& ids);

/// The string ids of an index file, if it has any. Passes over the index without reading it.
std::optional<StringIds> read_string_ids(Input input);

}  // namespace faiss_bebr
