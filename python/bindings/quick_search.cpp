// Index.search without the stock wrapper's five calls into SWIG, which take as long as a tenth of a
// short search.

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include "python/bindings/abi/fields.h"
#include "python/bindings/abi/index_methods.h"
#include "python/bindings/abi/index_patch.h"
#include "python/bindings/abi/library.h"
#include "python/bindings/abi/search_arguments.h"
#include "python/bindings/bindings.h"
#include "python/bindings/convert.h"

namespace py = pybind11;

namespace faiss_bebr {

namespace {

using namespace wheel;

/// The index that an IDMap, a transform or a Refine stage searches; otherwise null.
const void* inside(const void* object) {
    static const Class refine_flat("IndexRefineFlat");
    static const Class refine("IndexRefine");
    static const Class id_map("IndexIDMapTemplate<Index>");
    static const Class id_map2("IndexIDMap2Template<Index>");
    static const Class transform("IndexPreTransform");
    return refine_flat.is_exactly(object) || refine.is_exactly(object) ? wrapper::base_index(object)
           : id_map.is_exactly(object) || id_map2.is_exactly(object) ? wrapper::id_map_index(object)
           : transform.is_exactly(object) ? wrapper::transformed_index(object)
                                          : nullptr;
}

bool leads_to_rbe(const void* object) {
    while (object != nullptr && impl_of(object) == nullptr) {
        object = inside(object);
    }
    return object != nullptr;
}

template <class T>
py::handle type_of_values() {
    static const py::handle type = py::dtype::of<T>().release();
    return type;
}

bool is_matrix_of_floats(py::handle x, int d) {
    if (Py_TYPE(x.ptr()) != py::detail::npy_api::get().PyArray_Type_) {
        return false;
    }
    const auto* const array = py::detail::array_proxy(x.ptr());
    constexpr int kFlags = py::array::c_style | py::detail::npy_api::NPY_ARRAY_ALIGNED_;
    return array->descr == type_of_values<float>().ptr() && (array->flags & kFlags) == kFlags &&
           array->nd == 2 && array->dimensions[1] == d;
}

/// py::array_t would allocate its shape and its strides first.
template <class T>
py::array new_matrix(Py_ssize_t rows, Py_ssize_t columns) {
    const auto& numpy = py::detail::npy_api::get();
    Py_intptr_t shape[] = {rows, columns};
    PyObject* const made =
        numpy.PyArray_NewFromDescr_(numpy.PyArray_Type_, type_of_values<T>().inc_ref().ptr(), 2,
                                    shape, nullptr, nullptr, 0, nullptr);
    if (made == nullptr) {
        throw py::error_already_set();
    }
    return py::reinterpret_steal<py::array>(made);
}

/// None unless the index is or wraps an RBE index, x is a plain array of float32 that suits it, and
/// k a positive int. The caller checks the type of the parameters.
py::object search(py::handle proxy, py::handle x, py::handle count, py::handle parameters) {
    const void* const object = object_address(proxy);
    if (!leads_to_rbe(object) || !is_matrix_of_floats(x, index::d(object)) ||
        !PyLong_CheckExact(count.ptr())) {
        return py::none();
    }
    const auto k = integer<idx_t>(count, "k", 1, INT64_MAX);
    if (k <= 0) {
        return py::none();
    }
    const auto queries = py::reinterpret_borrow<py::array>(x);
    const idx_t n = queries.shape(0);
    const auto* const rows = static_cast<const float*>(queries.data());
    py::array distances = new_matrix<float>(n, k);
    py::array labels = new_matrix<idx_t>(n, k);
    const SearchOutput out = {k, static_cast<float*>(distances.mutable_data()),
                              static_cast<idx_t*>(labels.mutable_data())};
    const void* const params = object_address(parameters);
    without_gil([&] {
        if (impl_of(object) != nullptr) {
            calls_of(object).checked().search(n, rows, out, params_of(params));
        } else {
            index_methods().search(object, n, rows, k, out.distances, out.labels, params);
        }
    });
    return py::make_tuple(std::move(distances), std::move(labels));
}

}  // namespace

void bind_quick_search(py::module_& module) {
    module.def("quick_search", search);
}

}  // namespace faiss_bebr
