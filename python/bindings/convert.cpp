#include "python/bindings/convert.h"

#include "faiss_bebr/base/error.h"
#include "python/bindings/abi/stock.h"
#include "python/bindings/abi/wheel_host.h"

namespace py = pybind11;

namespace faiss_bebr {

void* object_address(py::handle proxy) {
    if (proxy.is_none()) {
        return nullptr;
    }
    static const py::handle name = PyUnicode_InternFromString("this");
    return PyLong_AsVoidPtr(py::int_(proxy.attr(name)).ptr());
}

void* index_address(py::handle index) {
    if (!py::isinstance(index, py::module_::import("faiss").attr("Index"))) {
        throw py::type_error(concat("expected a faiss.Index, not ", Py_TYPE(index.ptr())->tp_name));
    }
    return object_address(index);
}

py::object index_proxy(OwnedIndex index) {
    // SWIG cannot wrap an address, but it can wrap a field of an object that it knows.
    const py::module_ faiss = py::module_::import("faiss");
    const py::object stand_in = faiss.attr("IndexFlat")();
    const py::object holder = faiss.attr("IndexIDMap")(stand_in);
    set_inner_index(object_address(holder), index.get());
    py::object proxy = faiss.attr("downcast_index")(holder.attr("index"));

    // SWIG counts the proxies that were made as owners, and unloads its types when as many owners
    // have died. So the proxy takes over the stand-in's ownership, and the stand-in is deleted
    // here.
    stand_in.attr("thisown") = false;
    const OwnedIndex disowned = wheel::own_index(object_address(stand_in));
    proxy.attr("thisown") = true;
    static_cast<void>(index.release());
    return proxy;
}

std::string file_path(py::handle path) {
    PyObject* encoded = nullptr;
    if (PyUnicode_FSConverter(path.ptr(), static_cast<void*>(&encoded)) == 0) {
        throw py::error_already_set();
    }
    return py::reinterpret_steal<py::bytes>(encoded);
}

}  // namespace faiss_bebr
