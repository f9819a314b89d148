#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <exception>
#include <optional>

#include "faiss_bebr/base/fork.h"
#include "faiss_bebr/simd/level.h"
#include "python/bindings/abi/fields.h"
#include "python/bindings/abi/library.h"
#include "python/bindings/abi/wheel_runtime.h"
#include "python/bindings/bindings.h"
#include "python/bindings/convert.h"

namespace py = pybind11;

namespace faiss_bebr {

namespace {

py::handle python_warn;

// By now the call has done its work, so a selector that turns warnings into errors cannot undo it.
void warn(const std::string& message) {
    const py::gil_scoped_acquire gil;
    const py::error_scope pending;
    try {
        python_warn(message);
    } catch (py::error_already_set& error) {
        error.discard_as_unraisable("a warning from faiss_bebr");
    }
}

void attach(py::handle library, const py::function& measure, py::function show_warning) {
    wheel::open_library(file_path(library));
    wheel::measure_fields([&](const wheel::FieldBase& field) {
        return measure(field.owner, field.path, field.kind, field.size)
            .cast<std::optional<size_t>>();
    });
    python_warn = show_warning.release();
    wheel::bind_runtime(warn);
}

void translate_exception(std::exception_ptr exception) {
    // FAISS throws after Ctrl-C or a failed Python callback, and the Python error is the real one.
    if (PyErr_Occurred() != nullptr) {
        return;
    }
    try {
        std::rethrow_exception(exception);
    } catch (const Error& error) {
        // A message may quote a path that is not UTF-8.
        const py::object text = py::bytes(error.what()).attr("decode")("utf-8", "backslashreplace");
        PyErr_SetObject(PyExc_RuntimeError, text.ptr());
    }
}

}  // namespace

}  // namespace faiss_bebr

PYBIND11_MODULE(_native, module) {
    using namespace faiss_bebr;

    py::register_local_exception_translator(translate_exception);
    module.attr("__version__") = FAISS_BEBR_VERSION;
    module.def("attach", attach);
    // The thread that a fork waits for takes the GIL to look for Ctrl-C.
    py::module_::import("os").attr("register_at_fork")(
        py::arg("before") = py::cpp_function([] { without_gil(begin_fork); }),
        py::arg("after_in_parent") = py::cpp_function(end_fork));

    module.def("simd_levels", simd_levels,
               "The kernel sets that this CPU can run, slowest first. All give the same results.");
    module.def("simd_level", simd_level,
               "The kernel set in use: the one FAISS_BEBR_SIMD names, or else the fastest.");
    module.def("set_simd_level", set_simd_level, py::arg("name"),
               "Select one of simd_levels() for the whole process.");

    bind_files(module);
    bind_indexes(module);
    bind_quick_search(module);
    bind_stock_methods(module);
    bind_training(module);
}
