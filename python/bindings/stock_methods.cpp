// Methods of stock classes that an RBE index does not inherit, or that need help around one.

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <vector>

#include "faiss_bebr/tree/link.h"
#include "faiss_bebr/tree/merge.h"
#include "python/bindings/abi/copy_on_write.h"
#include "python/bindings/abi/fields.h"
#include "python/bindings/abi/index_patch.h"
#include "python/bindings/abi/wheel_host.h"
#include "python/bindings/bindings.h"
#include "python/bindings/convert.h"

namespace py = pybind11;

namespace faiss_bebr {

namespace {

using Ids = py::array_t<idx_t, py::array::c_style | py::array::forcecast>;

void merge_from(py::handle index, py::handle other, idx_t add_id) {
    void* tree = index_address(index);
    void* source = index_address(other);
    without_gil([&] { merge_trees(wheel_host(), tree, source, add_id); });
}

py::array_t<uint8_t> flat_codes(py::handle index) {
    const IndexCalls calls = wheel::calls_of(index_address(index));
    const std::vector<uint8_t> codes = without_gil([&] { return calls.flat_codes(); });
    return py::array_t<uint8_t>(static_cast<py::ssize_t>(codes.size()), codes.data());
}

void permute_flat_entries(py::handle index, const Ids& order) {
    const void* object = index_address(index);
    const IndexCalls calls = wheel::calls_of(object);
    require(order.size() == wheel::index::ntotal(object), "permute_entries: there are ",
            order.size(), " entries for ", wheel::index::ntotal(object), " vectors");
    without_gil([&] { calls.permute_flat_entries(order.data()); });
}

}  // namespace

void bind_stock_methods(py::module_& module) {
    module.def("merge_from", merge_from);
    module.def("link_children",
               [](py::handle index) { link_children(wheel_host(), index_address(index)); });
    module.def("flat_codes", flat_codes);
    module.def("permute_flat_entries", permute_flat_entries);
    module.def("are_mapped_lists",
               [](py::handle lists) { return wheel::are_mapped_lists(object_address(lists)); });
}

}  // namespace faiss_bebr
