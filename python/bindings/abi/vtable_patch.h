#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <typeinfo>
#include <vector>

#include "python/bindings/abi/library.h"
#include "python/bindings/abi/virtual_method.h"

namespace faiss_bebr::wheel {

class Subclass;

/// What turns an empty stock object into an object of our own subclass: the subclass's members, and
/// a private copy of its virtual table that leads back to them. Deleting the object deletes both.
class VtablePatch {
public:
    VtablePatch(const VtablePatch&) = delete;
    VtablePatch& operator=(const VtablePatch&) = delete;
    virtual ~VtablePatch() = default;

    /// Changes the class of the patch's object, which owns the patch from then on.
    static void attach(std::unique_ptr<VtablePatch> patch, const Subclass& subclass);

    /// The patch of an object of a Subclass; `object` may point to any of its bases.
    template <class Patch = VtablePatch>
    static Patch& of(const void* object) {
        const auto to_start = reinterpret_cast<std::ptrdiff_t>(table_of(object)[-2]);
        void* patch = table_of(static_cast<const char*>(object) + to_start)[-3];
        return static_cast<Patch&>(*static_cast<VtablePatch*>(patch));
    }

    void* object() const { return object_; }
    /// The table that the object had as a stock object.
    void* const* stock_table() const { return stock_tables_[0]; }

protected:
    explicit VtablePatch(void* object) : object_(object) {}

private:
    friend class Subclass;
    void destroy(size_t slot);

    void* object_;
    const Subclass* subclass_ = nullptr;
    std::vector<void*> words_;  ///< this patch, then the virtual table with its header
    void* const* stock_tables_[2] = {};
};

/// A class derived at run time from a class of FAISS.
class Subclass {
public:
    /// Starts as `base` in every method. The name is that of a class in the namespace faiss_bebr.
    Subclass(const std::string& name, const std::string& base);

    /// Makes `body`, a lambda of the object and the arguments that captures nothing, override
    /// `method`. An Error that it throws reaches the caller as a faiss::FaissException.
    template <class Body, class Result, class... Arguments>
    void override(const Method<Result(Arguments...)>& method, Body body) {
        static const Body kept = body;  // Each lambda has a type of its own.
        const auto forward = +[](const void* object, Arguments... arguments) -> Result {
            try {
                return kept(object, arguments...);
            } catch (const Error& error) {
                throw_faiss_exception(error.what());
            }
        };
        slots_.at(method.slot) = reinterpret_cast<void*>(forward);
    }

    /// The same for a method that only some versions of FAISS have.
    template <class Body, class Signature>
    void override(const std::optional<Method<Signature>>& method, Body body) {
        if (method) {
            override(*method, body);
        }
    }

    /// The prefix that turns a method's mangled name into that of its entry in the second base's
    /// table.
    std::string second_base_prefix() const { return concat("_ZThn", second_base_offset_, "_"); }

    bool contains(const void* object) const { return &type_of(object) == type_.get(); }

private:
    friend class VtablePatch;
    friend const Subclass& keep(Subclass subclass);

    void override_destructors();

    std::string base_;
    std::unique_ptr<std::string> mangled_name_;
    std::unique_ptr<std::type_info> type_;
    std::vector<void*> slots_;
    size_t destructor_slot_ = 0;  ///< the one that also frees the object comes next
    size_t second_table_ = 0;     ///< its first slot, or 0 without a second base
    size_t second_base_offset_ = 0;
};

/// Keeps a finished class until the process ends, because Python may delete indexes after static
/// objects are gone. Throws if a pure virtual method is left.
const Subclass& keep(Subclass subclass);

}  // namespace faiss_bebr::wheel
