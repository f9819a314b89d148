#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <unordered_set>
#include <vector>

#include "training/objective.h"

namespace faiss_bebr::training {

/// Where training pairs come from.
class PairSource {
public:
    virtual ~PairSource() = default;

    virtual size_t size() const = 0;
    /// Origin::document of each of these pairs.
    virtual std::vector<uint64_t> documents_of(const std::vector<size_t>& pairs) const = 0;
    /// These pairs, and at most `negatives` further documents, drawn with this seed.
    virtual Batch read(const std::vector<size_t>& pairs, size_t negatives, uint64_t seed) const = 0;
};

/// values[i] for each i of the pairs.
template <class T>
std::vector<T> of_pairs(const std::vector<T>& values, const std::vector<size_t>& pairs) {
    std::vector<T> chosen(pairs.size());
    std::transform(pairs.begin(), pairs.end(), chosen.begin(), [&](size_t i) { return values[i]; });
    return chosen;
}

/// A random order of the numbers below n that takes no memory: a Feistel network, applied again
/// until its result is in range.
class Shuffle {
public:
    Shuffle(size_t n, uint64_t seed);
    size_t operator[](size_t position) const;

private:
    size_t n_;
    uint64_t seed_;
    unsigned half_bits_ = 1;
};

/// Holds out some pairs, and deals the others in a new order for each epoch. No document is on
/// both sides. Its memory does not grow with the number of pairs.
class PairSplit {
public:
    /// Throws if there is too little to train on. The source must outlive the split.
    PairSplit(const PairSource& source, double holdout, uint64_t seed);

    const std::vector<size_t>& held_out() const { return held_out_; }

    /// The next `count` training pairs after `position`, which is advanced.
    std::vector<size_t> deal(size_t count, uint64_t& position) const;
    /// At most `most` different training pairs.
    std::vector<size_t> sample(size_t most) const;

private:
    void keep_training_pairs(const std::vector<size_t>& pairs, std::vector<size_t>& kept) const;

    const PairSource& source_;
    uint64_t seed_;
    std::vector<size_t> held_out_;
    std::unordered_set<uint64_t> held_documents_;
};

}  // namespace faiss_bebr::training
