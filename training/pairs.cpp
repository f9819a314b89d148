#include "training/pairs.h"

#include <algorithm>
#include <unordered_map>
#include <utility>

#include "faiss_bebr/base/error.h"

namespace faiss_bebr::training {
namespace {

constexpr size_t kLeastPairs = 8;
constexpr size_t kMostHeldOut = 2000;
/// The held-out pairs are chosen among this many. Their documents' other pairs go unused.
constexpr size_t kSurveyed = size_t{1} << 16;

}  // namespace

Shuffle::Shuffle(size_t n, uint64_t seed) : n_(n), seed_(mix_bits(seed)) {
    while (half_bits_ < 32 && (size_t{1} << (2 * half_bits_)) < n) {
        ++half_bits_;
    }
}

size_t Shuffle::operator[](size_t position) const {
    const uint64_t mask = (uint64_t{1} << half_bits_) - 1;
    do {
        uint64_t left = position >> half_bits_;
        uint64_t right = position & mask;
        for (uint64_t round = 0; round < 4; ++round) {
            left ^= mix_bits(seed_ + right * 4 + round) & mask;
            std::swap(left, right);
        }
        position = left << half_bits_ | right;
    } while (position >= n_);
    return position;
}

PairSplit::PairSplit(const PairSource& source, double holdout, uint64_t seed)
    : source_(source), seed_(mix_bits(seed)) {
    const size_t n = source.size();
    require(n >= kLeastPairs, "at least ", kLeastPairs, " rows are needed, not ", n);
    const Shuffle order(n, ~seed_);
    std::vector<size_t> surveyed(std::min(n, kSurveyed));
    for (size_t i = 0; i < surveyed.size(); ++i) {
        surveyed[i] = order[i];
    }
    std::vector<uint64_t> documents;
    for (size_t first = 0; first < surveyed.size(); first += kMostHeldOut) {
        const size_t* pairs = surveyed.data() + first;
        const std::vector<uint64_t> more =
            source.documents_of({pairs, pairs + std::min(kMostHeldOut, surveyed.size() - first)});
        documents.insert(documents.end(), more.begin(), more.end());
    }
    std::unordered_map<uint64_t, size_t> uses;
    for (const uint64_t document : documents) {
        ++uses[document];
    }
    require(uses.size() > 1, "every pair has the same document, so there is nothing to tell apart");

    // A held-out document takes all its pairs with it. Documents are met in the order of their
    // hashes, as an order of pairs would favor the popular ones.
    std::vector<std::pair<uint64_t, uint64_t>> by_hash;
    by_hash.reserve(uses.size());
    for (const auto& [document, count] : uses) {
        by_hash.emplace_back(mix_bits(document + seed_), document);
    }
    std::sort(by_hash.begin(), by_hash.end());
    size_t room = std::min(kMostHeldOut, static_cast<size_t>(holdout * static_cast<double>(n)));
    for (const auto& [hash, document] : by_hash) {
        if (uses[document] <= room && held_documents_.size() + 2 < uses.size()) {
            room -= uses[document];
            held_documents_.insert(document);
        }
    }
    for (size_t i = 0; i < surveyed.size(); ++i) {
        if (held_documents_.count(documents[i]) != 0) {
            held_out_.push_back(surveyed[i]);
        }
    }
}

void PairSplit::keep_training_pairs(const std::vector<size_t>& pairs,
                                    std::vector<size_t>& kept) const {
    const std::vector<uint64_t> documents = source_.documents_of(pairs);
    for (size_t i = 0; i < pairs.size(); ++i) {
        if (held_documents_.count(documents[i]) == 0) {
            kept.push_back(pairs[i]);
        }
    }
}

std::vector<size_t> PairSplit::deal(size_t count, uint64_t& position) const {
    const size_t n = source_.size();
    std::vector<size_t> kept;
    while (kept.size() < count) {
        std::vector<size_t> next(count - kept.size());
        for (size_t& pair : next) {
            pair = Shuffle(n, seed_ + position / n)[position % n];
            ++position;
        }
        keep_training_pairs(next, kept);
    }
    return kept;
}

std::vector<size_t> PairSplit::sample(size_t most) const {
    const Shuffle order(source_.size(), seed_);
    std::vector<size_t> pairs(std::min(most, source_.size()));
    for (size_t i = 0; i < pairs.size(); ++i) {
        pairs[i] = order[i];
    }
    std::vector<size_t> kept;
    keep_training_pairs(pairs, kept);
    return kept;
}

}  // namespace faiss_bebr::training
