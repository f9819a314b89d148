#include "faiss_bebr/index/query_batch.h"

#include <algorithm>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/result_handler.h"

namespace faiss_bebr {

namespace {

/// They share a pass over the codec's matrix, and their weights stay in the cache.
constexpr size_t kQueriesAtOnce = 16;

}  // namespace

float weight_factor(const Codec& codec, Metric metric) {
    return (metric == Metric::L2 ? 2.0F : 1.0F) * codec.factor_unit();
}

QueryBatch::QueryBatch(const Coding& coding, Penalty penalty, size_t n, const float* x,
                       const ListCentres* centres)
    : d_(coding.codec().d()), rows_(coding.binarizer.queries(n, x, coding.options, mapped_)) {
    require(rows_ == x || are_in_range(rows_, n * d_),
            "search: the binarizer maps a query out of the range of floats");
    const Kernels& simd = kernels();
    const Codec& codec = coding.codec();
    const Metric metric = coding.spec.metric;
    const float* centre = codec.model().centre.data();
    const size_t nbits = codec.nbits();
    weights_.resize(n * nbits);
    queries_.reserve(n);
    Scratch<float> offsets(std::min(n, kQueriesAtOnce) * d_);
    for (size_t first = 0; first < n; first += kQueriesAtOnce) {
        const size_t count = std::min(kQueriesAtOnce, n - first);
        for (size_t i = 0; i < count; ++i) {
            // Distances do not change when both ends move, and short queries round better.
            simd.add_scaled(metric == Metric::L2 ? -1 : 0, centre, row(first + i), d_,
                            &offsets[i * d_]);
        }
        codec.weights(count, offsets.data(), &weights_[first * nbits],
                      weight_factor(codec, metric));
        for (size_t i = 0; i < count; ++i) {
            FloatQuery& query = queries_.emplace_back(codec, penalty, row(first + i),
                                                      &weights_[(first + i) * nbits],
                                                      codec.query_rounding(&offsets[i * d_]));
            require(query.largest_weight < 0x1p100F,
                    "search: a query's weights are out of the range of floats");
            query.centres = centres;
            query.base = exact_score(metric, query.x, centre, d_);
        }
    }
}

ScoreMap score_map(const Coding& coding, const FloatQuery& query) {
    return score_map(coding, query, nullptr, [&coding, &query](const float* x) {
        Scratch<uint8_t> code(coding.codec().code_size());
        coding.codec().encode(1, x, nullptr, coding.options.effort, code.data(), code.size());
        return CodeScorer(query).score(code.data(), query.base);
    });
}

ScoreMap score_map(const Coding& coding, const FloatQuery& query, const float* centre,
                   ScoreMap::ScoreIfStored score_if_stored) {
    const Codec& codec = coding.codec();
    const Metric metric = coding.spec.metric;
    return {codec,
            metric,
            coding.options,
            {query.x, query.weights, weight_factor(codec, metric), centre},
            std::move(score_if_stored)};
}

size_t queries_per_task(size_t n, size_t most) {
    if (n <= 1) {
        return 1;
    }
    const size_t tasks = round_up(divide_up(n, most), thread_count());
    const size_t size = divide_up(n, tasks);
    return size > kScanQueries ? round_up(size, kScanQueries) : size;
}

}  // namespace faiss_bebr
