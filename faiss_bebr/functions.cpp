#include "faiss_bebr/functions.h"

#include <faiss/clone_index.h>
#include <faiss/index_factory.h>
#include <sys/stat.h>

#include <array>
#include <cstring>

#include "faiss_bebr/adapter/library_host.h"
#include "faiss_bebr/adapter/stock_io.h"
#include "faiss_bebr/adapter/translate.h"
#include "faiss_bebr/format/atomic_save.h"
#include "faiss_bebr/tree/clone.h"
#include "faiss_bebr/tree/factory.h"
#include "faiss_bebr/tree/io.h"
#include "faiss_bebr/tree/merge.h"
#include "faiss_bebr/tree/restructure.h"
#include "faiss_bebr/tree/search.h"
#include "faiss_bebr/tree/train.h"
#include "faiss_bebr/tree/upsert.h"
#include "faiss_bebr/tree/walk.h"

namespace faiss_bebr {

namespace {

void require_argument(const void* argument, const char* function) {
    translated([&] { require(argument != nullptr, function, ": an argument is null"); });
}

bool is_pipe(const char* path) {
    struct stat status {};
    return stat(path, &status) == 0 && S_ISFIFO(status.st_mode);
}

/// Consumes the magic number if it comes next in a seekable file.
bool consume_magic(FILE* file) {
    const off_t start = ftello(file);
    std::array<char, kMagicBytes> next{};
    if (std::fread(next.data(), 1, kMagicBytes, file) == kMagicBytes &&
        std::memcmp(next.data(), kMagic, kMagicBytes) == 0) {
        return true;
    }
    require(fseeko(file, start, SEEK_SET) == 0, "read_index: could not seek in the open file");
    return false;
}

faiss::Index* read_ours(Input input, const ReadOptions& options) {
    return release(read_tree(library_host(), std::move(input), options));
}

}  // namespace

faiss::Index* index_factory(int d, const char* description, faiss::MetricType metric) {
    require_argument(description, "index_factory");
    if (!names_rbe(description)) {
        return faiss::index_factory(d, description, metric);
    }
    return translated([&] { return release(build_tree(library_host(), d, description, metric)); });
}

faiss::Index* clone_index(const faiss::Index* index) {
    require_argument(index, "clone_index");
    if (!holds_rbe(library_host(), index)) {
        return faiss::clone_index(index);
    }
    return translated([&] { return release(clone_tree(library_host(), index)); });
}

faiss::Index* restructure(const faiss::Index* index, const char* structure) {
    require_argument(structure, "restructure");
    return translated([&] { return release(restructure_tree(library_host(), index, structure)); });
}

void write_index(const faiss::Index* index, const char* path) {
    require_argument(index, "write_index");
    require_argument(path, "write_index");
    if (!holds_rbe(library_host(), index)) {
        faiss::write_index(index, path);
        return;
    }
    translated([&] {
        save_atomically(path, [&](const Sink& sink) { write_tree(library_host(), index, sink); });
    });
}

void write_index(const faiss::Index* index, FILE* file) {
    require_argument(file, "write_index");
    faiss::FileIOWriter writer(file);
    faiss_bebr::write_index(index, &writer);
}

void write_index(const faiss::Index* index, faiss::IOWriter* writer) {
    require_argument(index, "write_index");
    require_argument(writer, "write_index");
    if (!holds_rbe(library_host(), index)) {
        faiss::write_index(index, writer);
        return;
    }
    translated([&] { write_tree(library_host(), index, sink_of(*writer)); });
}

faiss::Index* read_index(const char* path, int io_flags) {
    require_argument(path, "read_index");
    if (is_pipe(path)) {
        faiss::FileIOReader reader(path);
        return faiss_bebr::read_index(&reader, io_flags);
    }
    if (!file_has_magic(path)) {
        return faiss::read_index(path, io_flags);
    }
    return translated([&] {
        return read_ours(Input::file(path, asks_for_mapping(io_flags)), {io_flags, path});
    });
}

faiss::Index* read_index(FILE* file, int io_flags) {
    require_argument(file, "read_index");
    if (ftello(file) < 0) {
        faiss::FileIOReader reader(file);
        return faiss_bebr::read_index(&reader, io_flags);
    }
    return translated([&] {
        return consume_magic(file)
                   ? read_ours(Input::file_after_magic(file, asks_for_mapping(io_flags)),
                               {io_flags, "./"})
                   : faiss::read_index(file, io_flags);
    });
}

// A reader cannot be rewound, and FAISS maps stock indexes only from its own classes of reader,
// so FAISS gets the first look.
faiss::Index* read_index(faiss::IOReader* reader, int io_flags) {
    require_argument(reader, "read_index");
    try {
        return faiss::read_index(reader, io_flags);
    } catch (const faiss::FaissException& error) {
        if (!stock_reader_met_magic(error.what())) {
            throw;
        }
    }
    return translated([&] {
        const auto* file = dynamic_cast<const faiss::FileIOReader*>(reader);
        if (file == nullptr) {
            return read_ours(Input::after_magic(source_of(*reader)), {io_flags});
        }
        return read_ours(Input::file_after_magic(file->f, asks_for_mapping(io_flags)),
                         {io_flags, file->name.empty() ? "./" : file->name});
    });
}

void merge_from(faiss::Index* index, faiss::Index* other, int64_t add_id) {
    translated([&] { merge_trees(library_host(), index, other, add_id); });
}

void upsert(faiss::Index* index, int64_t n, const float* x, const int64_t* ids) {
    translated([&] { upsert_tree(library_host(), index, n, x, ids); });
}

void train_with_queries(faiss::Index* index, int64_t n, const float* x, int64_t nq,
                        const float* xq) {
    translated([&] { train_tree(library_host(), index, n, x, nq, xq); });
}

void search(const faiss::Index* index, int64_t n, const float* x, int64_t k, float* distances,
            int64_t* labels, const SearchOptions& options) {
    TreeSearchOptions ours{options.params, std::nullopt, options.distinct};
    if (options.selectors) {
        ours.selectors.emplace();
        for (const faiss::IDSelector* selector : *options.selectors) {
            ours.selectors->push_back(selector_of(selector));
        }
    }
    translated([&] { search_tree(library_host(), index, n, x, {k, distances, labels}, ours); });
}

void configure(faiss::Index* index, const OptionChanges& changes) {
    translated([&] { configure_tree(library_host(), index, changes); });
}

}  // namespace faiss_bebr
