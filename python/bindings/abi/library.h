#pragma once

#include <string>
#include <typeinfo>

#include "faiss_bebr/base/error.h"

// No faiss-cpu wheel ships headers, so this folder reaches FAISS through the symbols that the wheel
// exports and the Itanium C++ ABI. A mangled name holds the parameter types: a changed signature
// is a missing symbol, and never a wrong call.

namespace faiss_bebr::wheel {

/// Selects the wheel's extension module, which must be loaded already. Symbols are then looked up
/// in it and in what it links: FAISS, OpenMP and BLAS.
void open_library(const std::string& path);

/// Null if the wheel does not export `name`.
void* find_symbol(const std::string& name);

/// Throws if the wheel does not export `name`.
template <class T = void>
T* symbol(const std::string& name) {
    void* address = find_symbol(name);
    require(address != nullptr, "it does not export ", name);
    return reinterpret_cast<T*>(address);
}

/// The mangled form of faiss::`name`, which may be a template of the form "Name<Index>".
std::string mangled_class(const std::string& name);

/// The dynamic type of a polymorphic object.
inline const std::type_info& type_of(const void* object) {
    return *(*static_cast<const std::type_info* const* const*>(object))[-1];
}

/// A polymorphic class of FAISS, and the root of its hierarchy.
class Class {
public:
    explicit Class(const std::string& name, const std::string& root = "Index");

    bool is_exactly(const void* object) const { return type_of(object) == *type_; }
    /// Whether `object`, a pointer to the root class, is of this class or a subclass.
    bool contains(const void* object) const;

private:
    const std::type_info* type_;
    const std::type_info* root_;
};

/// Throws the wheel's own faiss::FaissException, which stock wrappers and SWIG catch.
[[noreturn]] void throw_faiss_exception(const std::string& message);

}  // namespace faiss_bebr::wheel
