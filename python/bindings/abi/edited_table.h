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

    /// Gives the index the table of its class after `edit`, which is made once. False if the wheel
    /// does not export that class's table.
    static bool give_to(void* index, void (*edit)(EditedTable&));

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

    /// Calls before(object, arguments...), a lambda that captures nothing, and then the stock
    /// method. No two methods of one signature may share it.
    template <class Before, class Result, class... Arguments>
    void precede(const Method<Result(Arguments...)>& method, Before before) {
        static const Method<Result(Arguments...)> own = method;
        static const Before kept = before;
        replace(method, [](const void* object, Arguments... arguments) -> Result {
            kept(object, arguments...);
            return stock(own, object)(object, arguments...);
        });
    }

private:
    static constexpr ptrdiff_t kHeader = 3;  ///< the stock table, and the two words of its header

    std::vector<void*> words_;
};

}  // namespace faiss_bebr::wheel
