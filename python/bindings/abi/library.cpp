#include "python/bindings/abi/library.h"

#include <cxxabi.h>
#include <dlfcn.h>

#include <exception>

namespace faiss_bebr::wheel {

namespace {

void* library = nullptr;

// A faiss::FaissException is a table pointer and a string; the rest is room for it to grow.
constexpr size_t kExceptionBytes = 256;

struct ExceptionClass {
    void (*construct)(void*, const std::string&) = nullptr;
    std::type_info* type = nullptr;
} exception_class;

}  // namespace

void open_library(const std::string& path) {
    library = dlopen(path.c_str(), RTLD_NOW | RTLD_NOLOAD);
    require(library != nullptr, path, " is not loaded");
    exception_class.construct = symbol<void(void*, const std::string&)>(
        "_ZN5faiss14FaissExceptionC1ERKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEE");
    exception_class.type = symbol<std::type_info>("_ZTIN5faiss14FaissExceptionE");
}

void* find_symbol(const std::string& name) {
    require(library != nullptr, "faiss_bebr._native is not attached to FAISS");
    return dlsym(library, name.c_str());
}

std::string mangled_class(const std::string& name) {
    const std::string plain = name.substr(0, name.find("<Index>"));
    return concat("N5faiss", plain.size(), plain, plain == name ? "" : "INS_5IndexEE", "E");
}

Class::Class(const std::string& name, const std::string& root)
    : type_(symbol<std::type_info>("_ZTI" + mangled_class(name))),
      root_(symbol<std::type_info>("_ZTI" + mangled_class(root))) {}

bool Class::contains(const void* object) const {
    constexpr std::ptrdiff_t kNoHint = -1;
    return abi::__dynamic_cast(object, static_cast<const abi::__class_type_info*>(root_),
                               static_cast<const abi::__class_type_info*>(type_),
                               kNoHint) != nullptr;
}

void throw_faiss_exception(const std::string& message) {
    void* exception = abi::__cxa_allocate_exception(kExceptionBytes);
    try {
        exception_class.construct(exception, message);
    } catch (...) {
        abi::__cxa_free_exception(exception);
        throw;
    }
    abi::__cxa_throw(exception, exception_class.type,
                     [](void* thrown) { static_cast<std::exception*>(thrown)->~exception(); });
}

}  // namespace faiss_bebr::wheel
