#pragma once

#include <pybind11/pybind11.h>

// The parts of faiss_bebr._native. python/faiss_bebr/_native.pyi lists what they define.

namespace faiss_bebr {

void bind_files(pybind11::module_& module);
void bind_indexes(pybind11::module_& module);
void bind_quick_search(pybind11::module_& module);
void bind_stock_methods(pybind11::module_& module);
void bind_training(pybind11::module_& module);

}  // namespace faiss_bebr
