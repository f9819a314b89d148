#pragma once

#include <cxxabi.h>

#include <cstdlib>
#include <string>

#include "faiss_bebr/adapter/library_host.h"
#include "faiss_bebr/tree/nodes.h"
#include "tests/adapter/support.h"

namespace faiss_bebr::testing {

/// The classes in a tree, such as "IndexRefine(IndexRBE,IndexPQ)". It leaves out the
/// differences that FAISS does not keep in files: the kind of flat index, and IndexRefineFlat.
inline std::string structure(const faiss::Index& index) {
    const std::unique_ptr<char, void (*)(void*)> full(
        abi::__cxa_demangle(typeid(index).name(), nullptr, nullptr, nullptr), std::free);
    std::string name = full.get();
    if (name.rfind("faiss_bebr::Refined<", 0) == 0) {
        name = "faiss::IndexRefine";
    }
    if (name.rfind("faiss_bebr::Untrained<", 0) == 0) {
        name = "faiss::IndexPreTransform";
    }
    name = name.substr(name.find("::") + 2);
    name = name.rfind("IndexFlat", 0) == 0 ? "Flat" : name.substr(0, name.find("Template"));
    name = name == "IndexRefineFlat" ? "IndexRefine" : name;

    const IndexFields node = library_host().inspect(&index);
    for (size_t slot = 0; slot < node.children.size(); slot++) {
        name +=
            (slot == 0 ? "(" : ",") + structure(*static_cast<faiss::Index*>(child_of(node, slot)));
    }
    return node.children.empty() ? name : name + ")";
}

}  // namespace faiss_bebr::testing
