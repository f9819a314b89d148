#include "faiss_bebr/scan/shortlists.h"

#include <algorithm>

#include "faiss_bebr/scan/head.h"

namespace faiss_bebr {

Shortlists::Shortlists(CodecQueries query, size_t head_bytes, float sigmas, const SearchGoal& goal,
                       FirstEntries* first_entries)
    : k_(goal.k), first_(query[0], head_bytes, sigmas, goal, first_entries) {
    further_.reserve(query.count - 1);
    for (size_t codec = 1; codec < query.count; ++codec) {
        further_.emplace_back(query[codec], head_bytes, std::max(sigmas, kUsualSigmas), goal,
                              first_entries);
    }
}

float Shortlists::cut() const {
    float cut = first_.cut();
    for (const Shortlist& other : further_) {
        cut = std::max(cut, other.cut());
    }
    return cut;
}

void Shortlists::settle() {
    for (size_t codec = 0; codec < size(); ++codec) {
        (*this)[codec].settle();
    }
}

void Shortlists::merge(const Shortlists& other) {
    first_.merge(other.first_);
    for (size_t i = 0; i < further_.size(); ++i) {
        further_[i].merge(other.further_[i]);
    }
}

const Scratch<Scored>& Shortlists::finish() {
    if (further_.empty()) {
        return first_.finish();
    }
    for (size_t codec = 0; codec < size(); ++codec) {
        const Scratch<Scored>& found = (*this)[codec].finish();
        Scratch<Scored> both(merged_.size() + found.size());
        std::merge(merged_.begin(), merged_.end(), found.begin(), found.end(), both.begin());
        both.resize(std::min(both.size(), k_));
        merged_.swap(both);
    }
    return merged_;
}

}  // namespace faiss_bebr
