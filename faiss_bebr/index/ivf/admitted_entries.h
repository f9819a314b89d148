#pragma once

#include <cstddef>
#include <cstdint>

#include "faiss_bebr/index/admitted_ids.h"
#include "faiss_bebr/index/ivf/direct_map.h"

namespace faiss_bebr {

/// The masks (admitted_ids.h) of the first entries of lists, each made when it is first needed. It
/// borrows everything. For one thread.
class AdmittedEntries {
public:
    AdmittedEntries(const AdmittedIds& ids, const Stores& lists);

    /// Starts to load what `count` reads.
    void prefetch(size_t list) const;
    /// How many entries of a list are admitted.
    size_t count(size_t list);
    /// Of a list that has been counted. Valid until another is.
    const uint64_t* mask(size_t list) const { return words_.data() + known_[list].first_word; }
    /// How many of a list's second entries are admitted. It reads the id of each one's first entry.
    size_t count_second(size_t list, const CodeStore& second);

private:
    struct Known {
        size_t first_word;
        size_t count;
        size_t second_count;
    };
    static constexpr size_t kUnknown = SIZE_MAX;

    const AdmittedIds& ids_;
    const Stores& lists_;
    Scratch<Known> known_;
    Scratch<uint64_t> words_;
};

}  // namespace faiss_bebr
