#pragma once

#include <pybind11/pybind11.h>

#include <cstdint>
#include <optional>
#include <string>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/tree/host.h"

// Between Python objects and C++. Call these with the GIL held, and release it before calling a
// IndexImpl: a thread that holds an index's lock takes the GIL to look for Ctrl-C.

namespace faiss_bebr {

/// The faiss::Index* behind a Python index. Raises TypeError for anything else.
void* index_address(pybind11::handle index);

/// The C++ object behind any of the wheel's wrappers, or null for None.
void* object_address(pybind11::handle proxy);

/// A Python index that owns `index`, as faiss.downcast_index returns it.
pybind11::object index_proxy(OwnedIndex index);

/// The bytes that name a str, bytes or os.PathLike path in the file system.
std::string file_path(pybind11::handle path);

/// An integer argument. One that does not fit T gets an error that names its limits; any other
/// value is checked where it is used.
template <class T>
T integer(pybind11::handle value, const char* name, uint64_t least, uint64_t most) {
    const auto number = pybind11::reinterpret_steal<pybind11::object>(PyNumber_Index(value.ptr()));
    if (!number) {
        PyErr_Clear();
        throw pybind11::type_error(
            concat(name, " must be an integer, not ", Py_TYPE(value.ptr())->tp_name));
    }
    try {
        return number.cast<T>();
    } catch (const pybind11::cast_error&) {
        fail(name, " must be from ", least, " to ", most, ", not ",
             std::string(pybind11::str(number)));
    }
}

/// The same, where None leaves the argument out.
template <class T>
std::optional<T> optional_integer(pybind11::handle value, const char* name, uint64_t least,
                                  uint64_t most) {
    return value.is_none() ? std::nullopt : std::optional(integer<T>(value, name, least, most));
}

/// What `work` returns; it runs with the GIL released.
template <class Work>
auto without_gil(const Work& work) {
    const pybind11::gil_scoped_release released;
    return work();
}

}  // namespace faiss_bebr
