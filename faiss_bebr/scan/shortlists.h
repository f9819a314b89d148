#pragma once

#include <cstddef>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/scan/shortlist.h"

namespace faiss_bebr {

/// A query's Shortlist for each codec. Their scores are all on the scale of the vectors, so the
/// results are merged as they are. For one thread.
class Shortlists {
public:
    /// @param sigmas  of the first codec; the others were not calibrated
    Shortlists(CodecQueries query, size_t head_bytes, float sigmas, const SearchGoal& goal,
               FirstEntries* first_entries = nullptr);

    size_t size() const { return 1 + further_.size(); }
    Shortlist& operator[](size_t codec) { return codec == 0 ? first_ : further_[codec - 1]; }

    // As those of a Shortlist.
    float cut() const;
    void settle();
    void merge(const Shortlists& other);
    const Scratch<Scored>& finish();

private:
    size_t k_;
    Shortlist first_;
    Scratch<Shortlist> further_;
    Scratch<Scored> merged_;
};

}  // namespace faiss_bebr
