#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/index/ivf/coder.h"
#include "faiss_bebr/index/ivf/direct_map.h"

namespace faiss_bebr {

/// What the quantizer says of some queries: the nearest lists of each, and perhaps its RoughScores.
class NearestLists {
public:
    /// Makes room for `count` lists a query, and if asked for the rough scores.
    NearestLists(size_t n, size_t count, size_t nlist, bool with_rough_scores);

    /// @param params  as for CoarseQuantizer::search
    void search(const IVFCoder& coder, const float* x, const void* params);
    /// Takes the lists of search_preassigned. Throws if one does not exist.
    void read(const idx_t* lists);

    size_t count() const { return count_; }
    /// A probe's score is that with its centroid, or a NaN if that is not known.
    const Probe* of(size_t q) const { return &probes_[q * count_]; }
    /// A float a list and one more. They are written unless the error is an infinity.
    float* rough_scores(size_t q) { return &rough_[q * (nlist_ + 1)]; }
    float rough_error(size_t q) const { return errors_[q]; }

private:
    size_t n_;
    size_t count_;
    size_t nlist_;
    Scratch<Probe> probes_;
    Scratch<float> rough_;
    Scratch<float> errors_;
};

/// All lists in the order in which one query probes them, found as far as they are asked for. Each
/// has a *key*: the query's score with its centroid, or with lengths, the best score that it may
/// hold. It borrows everything. For one thread.
class ListRanking {
public:
    /// How many nearest lists a ranking should start from, if nothing else asks for more.
    static size_t start_count(const IVFCoder& coder);

    /// @param x        query q, in the codec's space
    /// @param nearest  with rough scores. Without lengths, its lists come first
    /// @param lengths  null, or one a list; only for a quantizer that gives exact scores
    ListRanking(const IVFCoder& coder, const Stores& lists, const float* x, NearestLists& nearest,
                size_t q, const std::vector<ListLength>* lengths);

    /// Ranks `count` lists, and returns that, or fewer if there are no more.
    size_t reach(size_t count);
    /// Lets the lists that are not ranked yet follow in their own order, where that saves work.
    void leave_rest_unranked();
    /// As from NearestLists.
    Probe probe(size_t rank) const { return ranked_[rank].probe; }
    float key(size_t rank);

private:
    struct Ranked {
        float key;  ///< a NaN until it is needed
        Probe probe;
    };

    float score_of(size_t list) const;
    /// Ranks lists by the keys that their probes hold, which may be their exact scores.
    void append(Scratch<Probe>& keyed, bool are_scores);
    void rank_by_keys(size_t count);
    void ask_quantizer(size_t count);

    const IVFCoder& coder_;
    const Stores& lists_;
    const float* x_;
    Scratch<Ranked> ranked_;
    /// Of every list, or minus infinity once it is ranked. None unless the quantizer is flat.
    Scratch<float> keys_;
    size_t asked_;  ///< how many lists any other quantizer has been asked for
    bool is_complete_ = false;
};

}  // namespace faiss_bebr
