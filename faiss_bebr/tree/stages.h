#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/base/function_ref.h"
#include "faiss_bebr/tree/host.h"

namespace faiss_bebr {

/// The indexes that store the rows of a tree of transforms and Refine stages, and which all number
/// them alike, from 0. Each change reaches all of them or none, and the wrappers follow it.
class Stages {
public:
    /// Throws, naming `call`, unless each is an RBE index or has plain codes, and holds `size`
    /// rows.
    Stages(const Host& host, const char* call, void* index, size_t size);

    /// Writes the vectors to their places, and then removes rows as `remove` does.
    /// @param rows  for each vector, its place
    void upsert(const float* x, const std::vector<idx_t>& rows, const RowNumbers& removed) const;
    /// Shifts the later rows down.
    void remove(const RowNumbers& rows) const;

private:
    struct Stage {
        void* index;
        IndexFields node;
        std::vector<void*> transforms;  ///< on the way to it, the outermost first
        size_t code_size;               ///< of a stock index
    };

    void collect(void* index, std::vector<void*> transforms, int depth);
    /// The n vectors as a stage takes them: x itself, or what is left in `buffer`.
    const float* input_of(const Stage& stage, size_t n, const float* x,
                          std::vector<float>& buffer) const;
    /// Calls `change` with each RBE index, and undoes it all if one call throws.
    /// @param steps  how many changes a call makes
    void change_ours(size_t steps, FunctionRef<void(const Stage&)> change) const;
    /// Never throws, once the codes of the stock indexes are private.
    void finish(size_t size, const RowNumbers& removed) const;

    const Host& host_;
    const char* call_;
    size_t size_;
    std::vector<Stage> ours_;
    std::vector<Stage> stock_;
    std::vector<IndexFields> wrappers_;  ///< each after those inside it
};

/// Removes rows of `width` values each from the `size` rows of an array, and shifts the later ones
/// down.
template <class Value>
void erase_rows(Value* values, size_t size, size_t width, const RowNumbers& rows) {
    for (size_t i = 0; i < rows.size(); ++i) {
        const size_t end = i + 1 < rows.size() ? rows[i + 1] : size;
        std::copy(values + (rows[i] + 1) * width, values + end * width,
                  values + (rows[i] - i) * width);
    }
}

/// remove_ids of an IndexRefine.
size_t remove_refined(const Host& host, void* index, const Selector& selector);

}  // namespace faiss_bebr
