#include "faiss_bebr/index/hnsw/row_scorer.h"

#include <algorithm>
#include <array>
#include <cassert>
#include <cmath>
#include <limits>

#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/recall_target.h"
#include "faiss_bebr/scan/head.h"

namespace faiss_bebr {

namespace {

/// A miss only costs a node at the edge of the candidate list, so this is less than a scan allows.
/// Set by the `graph` benchmark.
constexpr float kWalkSigmas = 0.25F;
/// The noise that is bearable, as a share of the spread of the candidates' scores. Recall in the
/// `awkward` benchmark, against speed in `graph`, sets it.
constexpr float kMostNoiseShare = 0.25F;
/// The float sums of several codes hide each other's latency.
constexpr size_t kCodesAtOnce = 4;
constexpr float kInfinity = std::numeric_limits<float>::infinity();

}  // namespace

RowScorer::RowScorer(const FlatCodes& rows, Core core)
    : rows_(rows),
      store_(rows.store),
      head_bytes_(store_.layout().head_bytes),
      tail_bytes_(store_.layout().row_bytes()),
      number_offset_(head_bytes_ + store_.layout().number_offset()),
      number_bytes_(store_.layout().number_bytes),
      core_(core),
      weights_(rows.codec_count()),
      codes_(kCodesAtOnce * rows.loose_size()) {}

void RowScorer::set_query(CodecQueries query) {
    for (size_t codec = 0; codec < query.count; ++codec) {
        weights_[codec].query = query[codec];
    }

    // A query of the inner product has no place among the rows: its length changes nothing.
    core_radius_ =
        core_.radius(rows_.spec.metric == Metric::L2 ? std::sqrt(-query[0].base) : kInfinity);
    use(Precision::Bytes);
}

void RowScorer::set_decoded_query(NodeId node) {
    const auto id = static_cast<idx_t>(node);
    decoded_.resize(rows_.codec().d());
    rows_.reconstruct(1, &id, true, decoded_.data());
    if (!are_in_range(decoded_.data(), decoded_.size())) {
        std::fill(decoded_.begin(), decoded_.end(), 0.0F);
    }
    const CodecQueries query =
        decoded_query_.emplace(in_code_space(rows_), 1, decoded_.data()).all(0);
    for (size_t codec = 0; codec < query.count; ++codec) {
        weights_[codec].query = query[codec];
    }
}

void RowScorer::set_stored_query(NodeId node, const std::vector<float>& centre_weights,
                                 Precision precision) {
    core_radius_ = core_.radius(offset_of(rows_, node));
    if (rows_.further) {
        set_decoded_query(node);
        return use(precision);
    }
    const Codec& codec = rows_.codec();
    const size_t nbits = codec.nbits();
    stored_code_.resize(rows_.loose_size());
    stored_weights_.resize(nbits);
    const uint8_t* const code = stored_code_.data();
    float* const weights = stored_weights_.data();
    store_.get(node, stored_code_.data());
    codec.weights_of_signs(code, codec.scale(code) * weight_factor(codec, rows_.spec.metric),
                           weights);
    const Factor factor = codec.factor(code);
    float base = 0;
    if (centre_weights.empty()) {
        // The base that puts the node at distance 0 from itself, whatever was rounded.
        base = factor.length * factor.length - factor.scale * signed_sum(weights, code, nbits / 8);
    } else {
        kernels().add_scaled(1 + factor.gain, centre_weights.data(), weights, nbits, weights);
        // The node's own score for the centre, so that two nodes give each other the same score.
        base = factor.scale * signed_sum(centre_weights.data(), code, nbits / 8);
        base -= rows_.spec.metric == Metric::L2 ? factor.length * factor.length : 0;
        base += codec.centre_score(factor.gain);
    }
    FloatQuery& query = weights_[0].query;
    query = FloatQuery(codec, codec.penalty(rows_.spec.metric, /*has_bias=*/false), nullptr,
                       weights, 0);
    query.base = base;
    use(precision);
}

void RowScorer::use(Precision precision) {
    precision_ = precision;
    slope_ = 1;
    tail_allowance_ = kInfinity;
    if (precision == Precision::Bytes) {
        for (Weights& own : weights_) {
            own.head.assign(own.query.weights, head_bytes_);
            own.tail.assign(own.query.weights + 8 * head_bytes_, tail_bytes_);
            own.noise = std::hypot(own.head.noise, own.tail.noise);
        }
    } else if (precision == Precision::Direct) {
        DirectDistance& direct = direct_ ? *direct_ : direct_.emplace(rows_.codec());
        if (const float* const x = weights_[0].query.x) {
            direct.set_target(x, rows_.codec().model().centre.data());
        } else {
            direct.set_target(stored_code_.data());
        }
    }
}

void RowScorer::allow_skipping() {
    if (takes_two_steps() && rows_.codec().head_predicts_tail()) {
        const HeadBound bound(rows_.codec(), head_bytes_, weights_[0].query.weights);
        slope_ = bound.slope;
        tail_allowance_ = kWalkSigmas * bound.spread;
    }
}

float RowScorer::share_that_differs(NodeId a, NodeId b) const {
    const size_t size = store_.layout().code_size();
    store_.get(a, codes_.data());
    store_.get(b, &codes_[size]);
    size_t bits = 0;
    for (size_t i = 0; i < size; ++i) {
        bits += __builtin_popcount(codes_[i] ^ codes_[size + i]);
    }
    // Unrelated codes differ in half their bits.
    return std::min(static_cast<float>(bits) / static_cast<float>(4 * size), 1.0F);
}

bool RowScorer::is_crowded(const Scratch<Candidate>& sorted) const {
    // Central nodes score alike, so they stand together and a few places tell.
    const size_t places = std::min(sorted.size(), kLeastJudged);
    size_t central = 0;
    for (size_t i = 1; i <= places; ++i) {
        central += is_central(sorted[sorted.size() * i / places - 1].node) ? 1 : 0;
    }
    return 3 * central > places;
}

bool RowScorer::sharpen_for(const Scratch<Candidate>& sorted) {
    const bool is_distance =
        weights_[0].query.penalty == Penalty::SquaredLength && rows_.codec().errs_evenly();
    if (sorted.size() < kLeastJudged ||
        precision_ == (is_distance ? Precision::Direct : Precision::Floats)) {
        return false;
    }
    // Not the first, which may be a copy of the query, nor the last, which may be far away. Ties
    // say nothing about the spread, and if all tie, the noise may hide anything.
    const Candidate near = sorted[sorted.size() / 16];
    const auto far =
        std::find_if(sorted.begin() + static_cast<ptrdiff_t>(sorted.size() * 5 / 16), sorted.end(),
                     [&](const Candidate& one) { return one.score < near.score; });
    if (far != sorted.end()) {
        const float bearable = kMostNoiseShare * (near.score - far->score);
        const float own = noise(far->node);
        if (own <= bearable ||
            own * std::sqrt(share_that_differs(near.node, far->node)) <= bearable) {
            return false;
        }
    }
    use(precision_ == Precision::Bytes ? Precision::Floats : Precision::Direct);
    return true;
}

template <class NodeOf>
size_t RowScorer::run_length(size_t n, const NodeOf& node_of) const {
    size_t count = weights_.size() > 1 ? 1 : n;
    while (count < n &&
           &weights_of(store_.head(node_of(count))) == &weights_of(store_.head(node_of(0)))) {
        ++count;
    }
    return count;
}

template <class NodeOf, class Take>
void RowScorer::for_each_sum(size_t n, const NodeOf& node_of, const Take& take) const {
    const size_t size = store_.layout().code_size();
    for (size_t first = 0, count = 0; first < n; first += count) {
        count = run_length(std::min(kCodesAtOnce, n - first),
                           [&](size_t i) { return node_of(first + i); });
        const FloatQuery& query = weights_of(store_.head(node_of(first))).query;
        for (size_t i = 0; i < count; ++i) {
            store_.get(node_of(first + i), &codes_[i * size]);
        }
        float sums[kCodesAtOnce];
        kernels().signed_sums(query.weights, codes_.data(), count, size, query.sign_bytes, sums);
        for (size_t i = 0; i < count; ++i) {
            take(first + i, query, &codes_[i * size], sums[i]);
        }
    }
}

void RowScorer::score_precisely(Candidate* nodes, size_t n) const {
    if (precision_ == Precision::Direct) {
        for (Candidate* one = nodes; one < nodes + n; ++one) {
            store_.get(one->node, codes_.data());
            one->score = ordered(-direct_->to(codes_.data()));
        }
        return;
    }
    for_each_sum(
        n, [&](size_t i) { return nodes[i].node; },
        [&](size_t i, const FloatQuery& query, const uint8_t* code, float sum) {
            const float base = base_of(query, store_.head(nodes[i].node));
            nodes[i].score = ordered(FloatQuery::score(query.terms(code, base), base, sum));
        });
}

void RowScorer::score_results(Scratch<Scored>& results) const {
    std::optional<CodeScorer> scorer;
    for_each_sum(
        results.size(), [&](size_t i) { return results[i].row; },
        [&](size_t i, const FloatQuery& query, const uint8_t* code, float sum) {
            if (!scorer || scorer->query().codec != query.codec) {
                scorer.emplace(query);
            }
            results[i].score =
                scorer->score_of_sum(code, sum, base_of(query, store_.head(results[i].row)), 0);
        });
}

void RowScorer::score_nodes(Candidate* nodes, size_t n) const {
    if (precision_ != Precision::Bytes) {
        return score_precisely(nodes, n);
    }
    constexpr size_t kAtOnce = 32;
    std::array<const uint8_t*, kAtOnce> heads;
    std::array<const uint8_t*, kAtOnce> tails;
    std::array<int32_t, kAtOnce> head_sums;
    std::array<int32_t, kAtOnce> tail_sums;
    for (size_t first = 0, count = 0; first < n; first += count) {
        count = run_length(std::min(kAtOnce, n - first),
                           [&](size_t i) { return nodes[first + i].node; });
        for (size_t i = 0; i < count; ++i) {
            heads[i] = store_.head(nodes[first + i].node);
            tails[i] = store_.row(nodes[first + i].node);
        }
        const auto& [query, head, tail, noise] = weights_of(heads[0]);
        head.sums(heads.data(), count, head_sums.data());
        tail.sums(tails.data(), count, tail_sums.data());
        for (size_t i = 0; i < count; ++i) {
            const float base = base_of(query, heads[i]);
            const RowTerms own = terms(query, heads[i], base);
            nodes[first + i].score =
                ordered(FloatQuery::score(own, base, head.estimate(head_sums[i])) +
                        own.scale * tail.estimate(tail_sums[i]));
        }
    }
}

void RowScorer::score_heads(Candidate* nodes, size_t first, size_t n, float threshold,
                            PendingTails& pending) const {
    assert(n <= PendingTails::kMost);
    if (!takes_two_steps()) {
        score_nodes(nodes + first, n);
        pending.count = 0;
        for (size_t i = first; i < first + n; ++i) {
            pending.positions[pending.count] = i;
            pending.count += nodes[i].score < threshold ? 0 : 1;
        }
        return;
    }
    auto& heads = pending.bytes;
    std::array<int32_t, PendingTails::kMost> sums;
    for (size_t i = 0; i < n; ++i) {
        heads[i] = store_.head(nodes[first + i].node);
    }
    weights_[0].head.sums(heads.data(), n, sums.data());
    // Copies that no store below can alias.
    const RoundedWeights rounded = weights_[0].head;
    const FloatQuery query = weights_[0].query;
    const size_t head_bytes = head_bytes_;
    const bool has_numbers = number_bytes_ > 0;
    const float slope = slope_;
    const float allowance = tail_allowance_;
    size_t count = 0;
    for (size_t i = 0; i < n; ++i) {
        const float base = has_numbers ? base_of(query, heads[i]) : query.base;
        const uint8_t* const factor = heads[i] + head_bytes;
        const RowTerms own = query.terms(factor, factor + kFactorBytes, base);
        const float sum = rounded.estimate(sums[i]);
        const float score = ordered(FloatQuery::score(own, base, slope * sum));
        nodes[first + i].score = score;
        pending.positions[count] = first + i;
        pending.scales[count] = own.scale;
        pending.head_scores[count] = FloatQuery::score(own, base, sum);
        count += score + own.scale * allowance < threshold ? 0 : 1;
    }
    pending.count = count;
    for (size_t i = 0; tail_bytes_ > 0 && i < count; ++i) {
        pending.bytes[i] = store_.row(nodes[pending.positions[i]].node);
        prefetch_bytes(pending.bytes[i], std::min<size_t>(tail_bytes_, 512));
    }
}

void RowScorer::score_tails(Candidate* nodes, const PendingTails& pending, float threshold,
                            float& head_bias) const {
    if (tail_bytes_ == 0 || pending.count == 0 || !takes_two_steps()) {
        return;
    }
    const RowWeights& tail = weights_[0].tail;
    std::array<int32_t, PendingTails::kMost> sums;
    tail.sums(pending.bytes.data(), pending.count, sums.data());
    for (size_t i = 0; i < pending.count; ++i) {
        Candidate& node = nodes[pending.positions[i]];
        const float score =
            ordered(pending.head_scores[i] + pending.scales[i] * tail.estimate(sums[i]));
        head_bias += (score >= threshold ? 0.25F : 0) * (score - node.score - head_bias);
        node.score = score;
    }
}

float RowScorer::score(NodeId node) const {
    Candidate one{0, node};
    score_nodes(&one, 1);
    return one.score;
}

float RowScorer::noise(NodeId node) const {
    return precision_ == Precision::Direct ? 0 : margin(node) / RoundedWeights::kNoiseSigmas;
}

float RowScorer::margin(NodeId node, bool against_radius) const {
    if (precision_ == Precision::Direct) {
        return kInfinity;  // A CodeScorer may choose the weights, and costs no more.
    }
    const uint8_t* const code = store_.head(node);
    const auto& [query, head, tail, noise] = weights_of(code);
    const float base = base_of(query, code);
    const RowTerms own = terms(query, code, base);
    const float drift =
        against_radius ? head.drift + tail.drift : head.excess_drift() + tail.excess_drift();
    const float rounding =
        precision_ == Precision::Bytes ? RoundedWeights::kNoiseSigmas * noise + drift : 0;
    return own.scale * rounding + query.error(own, base);
}

}  // namespace faiss_bebr
