#pragma once

#include <cstddef>
#include <vector>

#include "python/bindings/abi/virtual_method.h"

namespace faiss_bebr::wheel {

/// A copy of a stock virtual table, in which some methods do more. The type in its header stays the
/// same, so FAISS sees no difference.
class EditedTable {
public:
    explicit EditedTable(const StockTable& stock)
        : words_(stock.slots - 2, stock.slots + stock.size) {
        words_.insert(words_.begin(), const_cast<void**>(stock.slots));
    }

    /// The table of the index's class after `edit`, which is made once. Null if the wheel does not
    /// export that class's table.
    static const EditedTable* for_class_of(const void* index, void (*edit)(EditedTable&));

    void* const* slots() const { return &words_[kHeader]; }

    /// The stock form of a method of an object that has such a table.
    template <class Signature>
    static auto stock(const Method<Signature>& method, const void* object) {
        return method.in(static_cast<void* const*>(table_of(object)[-kHeader]));
    }

    template <class Signature>
    void replace(const Method<Signature>& method, typename Method<Signature>::Function function) {
        words_.at(kHeader + method.slot) = reinterpret_cast<void*>(function);
    }

    /// Calls Before(object, arguments...), and then the stock method. No two methods may
    /// share a Before.
    template <auto Before, class Result, class... Arguments>
    void precede(const Method<Result(Arguments...)>& method) {
        static const Method<Result(Arguments...)> own = method;
        replace(method, [](const void* object, Arguments... arguments) -> Result {
            Before(object, arguments...);
            return stock(own, object)(object, arguments...);
        });
    }

private:
    static constexpr ptrdiff_t kHeader = 3;  ///< the stock table, and the two words of its header

    std::vector<void*> words_;
};

}  // namespace faiss_bebr::wheel
