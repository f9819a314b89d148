#pragma once

#include <string>

#include "faiss_bebr/format/string_ids.h"
#include "faiss_bebr/tree/host.h"

namespace faiss_bebr {

/// write_index, in this library's container, which also takes a tree without an RBE index.
/// To write to a path, call it inside save_atomically. `sink` runs with the index locked for
/// reading.
/// @param ids  null, or strings to keep beside the tree for read_string_ids
void write_tree(const Host& host, const void* index, const Sink& sink,
                const StringIds* ids = nullptr);

/// read_index. Reads up to the end marker and no further.
OwnedIndex read_tree(const Host& host, Input input);

/// Whether these flags of faiss::read_index hold IO_FLAG_MMAP or IO_FLAG_MMAP_IFC.
bool asks_for_mapping(int io_flags);

/// Whether this message from faiss::read_index means that it has consumed our magic number and
/// nothing else. Input::after_magic then reads the rest.
bool stock_reader_met_magic(const std::string& message);

/// A binarizer by itself, in the same container.
void write_binarizer(const Binarizer& binarizer, const Sink& sink);
Binarizer read_binarizer(Input input);

}  // namespace faiss_bebr
