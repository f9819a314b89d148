#include "faiss_bebr/index/query_batch.h"

#include <algorithm>
#include <array>
#include <limits>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/encoding.h"
#include "faiss_bebr/index/result_handler.h"

namespace faiss_bebr {

namespace {

/// They share a pass over the codec's matrix, and their weights stay in the cache.
constexpr size_t kQueriesAtOnce = 16;

}  // namespace

float weight_factor(const Codec& codec, Metric metric) {
    return (metric == Metric::L2 ? 2.0F : 1.0F) * codec.factor_unit();
}

QueryBatch::QueryBatch(const Coding& coding, size_t n, const float* x, const ListCentres* lists)
    : d_(coding.codec().d()),
      codecs_(coding.codec_count()),
      lists_(lists),
      further_(coding.further),
      rows_(coding.binarizer.queries(n, x, coding.options, mapped_)),
      weights_(n * codecs_ * coding.spec.nbits),
      bases_(further_ ? n * codecs_ * (further_->end() + 1) : 0),
      nearest_centres_(further_ ? n * d_ : 0),
      queries_(n * codecs_) {
    require(rows_ == x || are_in_range(rows_, n * d_),
            "search: the binarizer maps a query out of the range of floats");
    if (further_ || lists_ != nullptr) {
        centres_ = [this](uint32_t list, CentreNumber number, float* out) {
            if (number == 0 && lists_ != nullptr) {
                (*lists_)(list, out);
            } else {
                further_->write(number, out);
            }
        };
    }
    for (size_t first = 0; first < n; first += kQueriesAtOnce) {
        const size_t count = std::min(kQueriesAtOnce, n - first);
        for (size_t codec = 0; codec < codecs_; ++codec) {
            weigh(coding, codec, first, count);
        }
        if (further_) {
            set_further_bases(coding, first, count);
        }
    }
}

void QueryBatch::weigh(const Coding& coding, size_t codec, size_t first, size_t count) {
    const Codec& own = coding.codec(codec);
    const Metric metric = coding.spec.metric;
    const float* const centre = own.model().centre.data();
    float* const weights = &weights_[(first * codecs_ + codec * count) * own.nbits()];
    Scratch<float> offsets(count * d_);
    for (size_t i = 0; i < count; ++i) {
        // Distances do not change when both ends move, and short queries round better.
        kernels().add_scaled(metric == Metric::L2 ? -1 : 0, centre, row(first + i), d_,
                             &offsets[i * d_]);
    }
    own.weights(count, offsets.data(), weights, weight_factor(own, metric));
    for (size_t i = 0; i < count; ++i) {
        FloatQuery& query = queries_[(first + i) * codecs_ + codec];
        query = FloatQuery(own, own.penalty(metric, /*has_bias=*/static_cast<bool>(centres_)),
                           row(first + i), weights + i * own.nbits(),
                           own.query_rounding(&offsets[i * d_]));
        require(query.largest_weight < 0x1p100F,
                "search: a query's weights are out of the range of floats");
        query.centres = centres_ ? &centres_ : nullptr;
        query.base = exact_score(metric, query.x, centre, d_);
    }
}

void QueryBatch::set_further_bases(const Coding& coding, size_t first, size_t count) {
    const CentreNumber end = further_->end();
    const size_t stride = codecs_ * (end + 1);
    std::array<CentreNumber, kQueriesAtOnce> nearest;
    further_->table().write_scores(coding.spec.metric, count, row(first), &bases_[first * stride],
                                   stride, nearest.data());
    for (size_t i = first; i < first + count; ++i) {
        float* const all = &bases_[i * stride];
        float* const centre = &nearest_centres_[i * d_];
        further_->write(nearest[i - first], centre);
        for (size_t codec = codecs_; codec-- > 0;) {
            float* const values = all + codec * (end + 1);
            kernels().add_scaled(1, further_->mask_of(codec), all, end, values);
            values[end] = std::numeric_limits<float>::quiet_NaN();
            queries_[i * codecs_ + codec].further = {
                values, end, coding.number_bytes(), codec == 0,
                codec == further_->codec_of(nearest[i - first]) ? centre : nullptr};
        }
        all[0] = (*this)[i].base;
    }
}

ScoreMap score_map(const Coding& coding, CodecQueries query) {
    return score_map(coding, query, nullptr, [&coding, first = query.first](const float* x) {
        const Scratch<uint8_t> code = encoded_row(coding, x, coding.codec().model().centre.data());
        return CodeScorers({first, coding.codec_count()}).score(code.data(), first->base);
    });
}

ScoreMap score_map(const Coding& coding, CodecQueries query, const float* usual,
                   ScoreMap::ScoreIfStored score_if_stored) {
    // A copy of the query would most likely get the centre that is nearest to it.
    const FloatQuery* own = query.first;
    const float* centre = usual;
    const auto square = [&](const float* to) {
        return kernels().squared_distance(
            own->x, to != nullptr ? to : coding.codec().model().centre.data(), coding.codec().d());
    };
    for (size_t codec = 0; codec < query.count; ++codec) {
        if (const float* const nearest = query[codec].further.nearest;
            nearest != nullptr && square(nearest) < square(usual)) {
            own = &query[codec];
            centre = nearest;
        }
    }
    const Metric metric = coding.spec.metric;
    return {*own->codec,
            metric,
            coding.options,
            {own->x, own->weights, weight_factor(*own->codec, metric), centre},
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
