#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cerrno>
#include <memory>
#include <optional>
#include <string_view>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/format/atomic_save.h"
#include "faiss_bebr/format/describe.h"
#include "faiss_bebr/tree/io.h"
#include "python/bindings/abi/stock.h"
#include "python/bindings/abi/wheel_host.h"
#include "python/bindings/bindings.h"
#include "python/bindings/convert.h"

namespace py = pybind11;

namespace faiss_bebr {

namespace {

void write_file(py::handle index, py::handle path, const std::optional<StringIds>& ids) {
    const void* tree = index_address(index);
    const std::string name = file_path(path);
    without_gil([&] {
        save_atomically(name, [&](const Sink& sink) {
            write_tree(wheel_host(), tree, sink, ids ? &*ids : nullptr);
        });
    });
}

void write_stream(py::handle index, py::handle writer) {
    const void* tree = index_address(index);
    const Sink sink = wheel::sink_of(object_address(writer));
    without_gil([&] { write_tree(wheel_host(), tree, sink); });
}

py::object read_index(Input input, const ReadOptions& options) {
    return index_proxy(
        without_gil([&] { return read_tree(wheel_host(), std::move(input), options); }));
}

py::object read_file(py::handle path, int io_flags) {
    const std::string name = file_path(path);
    return read_index(Input::file(name, asks_for_mapping(io_flags)), {io_flags, name});
}

py::object read_after_magic(py::handle reader, int io_flags) {
    if (py::isinstance(reader, py::module_::import("faiss").attr("FileIOReader"))) {
        auto* file = static_cast<FILE*>(PyLong_AsVoidPtr(py::int_(reader.attr("f")).ptr()));
        const std::string name = file_path(reader.attr("name"));
        return read_index(Input::file_after_magic(file, asks_for_mapping(io_flags)),
                          {io_flags, name.empty() ? "./" : name});
    }
    return read_index(Input::after_magic(wheel::source_of(object_address(reader))), {io_flags});
}

py::tuple describe(py::handle path) {
    const std::string name = file_path(path);
    const FileDescription file = without_gil([&] { return describe_file(Input::file(name)); });
    return py::make_tuple(file.version, file.content, file.bytes, file.sections);
}

std::optional<StringIds> string_ids(py::handle path) {
    const std::string name = file_path(path);
    return without_gil([&] { return read_string_ids(Input::file(name)); });
}

size_t binarizer_d(const Binarizer& binarizer) {
    return binarizer.towers ? binarizer.towers->d() : binarizer.codec->d();
}

const char* binarizer_kind(const Binarizer& binarizer) {
    if (!binarizer.towers) {
        return "linear";
    }
    return binarizer.codec->takes_levels() ? "contrastive" : "compatible";
}

void save_binarizer(const Binarizer& binarizer, py::handle path) {
    const std::string name = file_path(path);
    without_gil([&] {
        save_atomically(name, [&](const Sink& sink) { write_binarizer(binarizer, sink); });
    });
}

Binarizer load_binarizer(py::handle path) {
    const std::string name = file_path(path);
    return without_gil([&] { return read_binarizer(Input::file(name)); });
}

py::bytes binarizer_bytes(const Binarizer& binarizer) {
    std::string bytes;
    write_binarizer(binarizer, [&](const void* data, size_t size) {
        bytes.append(static_cast<const char*>(data), size);
    });
    return bytes;
}

Binarizer binarizer_from_bytes(const py::bytes& state) {
    const std::string_view bytes = state;
    return read_binarizer(Input::memory(bytes.data(), bytes.size()));
}

void bind_binarizer(py::module_& module) {
    py::class_<Binarizer> type(
        module, "Binarizer", py::dynamic_attr(),
        "A trained way from vectors to codes. Immutable.\n\n"
        "It comes from train_binarizer, train_compatible, Binarizer.load or the `binarizer` of a\n"
        "trained index, and goes to index_factory or upgrade.");
    type.attr("__module__") = "faiss_bebr";
    type.def_property_readonly("d", binarizer_d, "The width of the vectors that it takes.")
        .def_property_readonly(
            "nbits", [](const Binarizer& self) { return self.codec->nbits(); },
            "The bits of a code.")
        .def_property_readonly(
            "planes", [](const Binarizer& self) { return self.codec->model().planes; },
            "The planes of a uniform layout, or 0 if training chose them for each dimension.")
        .def_property_readonly(
            "kind", binarizer_kind,
            "'linear' from Index.train, 'contrastive' for the codes of train_binarizer, or\n"
            "'compatible' for train_compatible's networks over linear codes.")
        .def_property_readonly(
            "shaped", [](const Binarizer& self) { return !self.codec->errs_evenly(); },
            "Whether train_with_queries shaped the codes by its sample of queries.")
        .def_property_readonly(
            "fingerprint", [](const Binarizer& self) { return self.codec->fingerprint(); },
            "A number that two binarizers share when their codes mean the same.")
        .def("save", save_binarizer, py::arg("path"), "Replace the file at `path` atomically.")
        .def_static("load", load_binarizer, py::arg("path"), "Read a file that `save` wrote.")
        .def(py::pickle(&binarizer_bytes, &binarizer_from_bytes))
        .def("__repr__", [](const Binarizer& self) {
            return concat("<faiss_bebr.Binarizer ", binarizer_kind(self), ", d=", binarizer_d(self),
                          ", nbits=", self.codec->nbits(), ">");
        });
}

/// What `work` returns. It fails as Python's own calls on files do.
template <class Work>
auto raising_os_error(const Work& work) {
    try {
        return without_gil(work);
    } catch (const SaveError& error) {
        const py::object path = py::module_::import("os").attr("fsdecode")(py::bytes(error.path));
        errno = error.code;
        PyErr_SetFromErrnoWithFilenameObject(PyExc_OSError, path.ptr());
        throw py::error_already_set();
    }
}

void bind_draft(py::module_& module) {
    py::class_<Draft>(module, "Draft")
        .def(py::init([](py::handle path, bool replace) {
            const std::string name = file_path(path);
            const auto if_exists = replace ? Draft::IfExists::Replace : Draft::IfExists::Refuse;
            return raising_os_error([&] { return std::make_unique<Draft>(name, if_exists); });
        }))
        .def("name",
             [](Draft& self) { return py::bytes(raising_os_error([&] { return self.name(); })); })
        .def("commit", [](Draft& self) { raising_os_error([&] { self.commit(); }); })
        .def("discard", &Draft::discard);
}

}  // namespace

void bind_files(py::module_& module) {
    bind_draft(module);
    bind_binarizer(module);
    module.def("write_file", write_file);
    module.def("write_stream", write_stream);
    module.def("read_file", read_file);
    module.def("read_after_magic", read_after_magic);
    module.def("file_has_magic", [](py::handle path) { return file_has_magic(file_path(path)); });
    module.def("stock_reader_met_magic", stock_reader_met_magic);
    module.def("describe_file", describe);
    module.def("read_string_ids", string_ids);
}

}  // namespace faiss_bebr
