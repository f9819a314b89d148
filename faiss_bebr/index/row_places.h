#pragma once

#include <algorithm>
#include <cstddef>

#include "faiss_bebr/scan/code_store.h"

namespace faiss_bebr {

/// The row numbers that the n vectors of a call get in an index that numbers its rows from 0. A
/// number may repeat, and the last vector that has it counts.
class RowPlaces {
public:
    /// Borrows the ids. Throws unless those that are not below `size` continue the numbering.
    /// @param ids  null to append the vectors
    RowPlaces(size_t size, size_t n, const idx_t* ids = nullptr);

    size_t n() const { return n_; }
    size_t operator[](size_t i) const {
        return ids_ != nullptr ? static_cast<size_t>(ids_[i]) : old_size_ + i;
    }
    /// The rows that exist already.
    const RowNumbers& replaced() const { return replaced_; }
    size_t old_size() const { return old_size_; }
    size_t added() const { return added_; }
    size_t new_size() const { return old_size_ + added_; }

    /// Copies n rows of `width` values to their places among the new_size() rows of `all`.
    template <class Value>
    void scatter(const Value* rows, size_t width, Value* all) const {
        for (size_t i = 0; i < n_; ++i) {
            std::copy_n(rows + i * width, width, all + (*this)[i] * width);
        }
    }

private:
    size_t n_;
    const idx_t* ids_;
    size_t old_size_;
    size_t added_;
    RowNumbers replaced_;
};

}  // namespace faiss_bebr
