#include "faiss_bebr/index/ivf/list_lengths.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/checks.h"

namespace faiss_bebr {

namespace {

constexpr size_t kRowsAtOnce = 64;

void write_lengths(const IVFCoder& coder, const NewEntries& entries, ListLength* out) {
    const size_t d = coder.coding().codec().d();
    Scratch<float> rows(entries.n * d);
    Scratch<float> scratch(d);
    coder.decode(entries.n, entries.codes, entries.stride, entries.lists, true, rows.data());
    for (size_t i = 0; i < entries.n; ++i) {
        const float* const row = &rows[i * d];
        out[i] = {};
        if (entries.lists[i] >= 0 && are_in_range(row, d)) {
            const float* const centroid = coder.coarse().centroid(entries.lists[i], scratch.data());
            const float square = dot(centroid, centroid, d);
            const ListLength own{std::sqrt(dot(row, row, d) / square),
                                 dot(row, centroid, d) / square, 1};
            out[i] =
                std::isfinite(own.longest) && std::isfinite(own.mean) ? own : ListLength{0, 0, 1};
        }
    }
}

}  // namespace

bool needs_lengths(const IVFCoding& coding, const QuantizerInfo& quantizer) {
    // The centroids of a list metric are means, and have a length of their own.
    return coding.spec.metric == Metric::InnerProduct && coding.binarizer.codec &&
           coding.codec().model().radius == 0 && !coding.codec().takes_levels() &&
           coding.list_metric.empty() && quantizer.is_flat &&
           quantizer.metric == static_cast<int>(Metric::InnerProduct);
}

std::vector<ListLength> lengths_of(const IVFCoder& coder, const NewEntries& entries) {
    std::vector<ListLength> lengths(entries.n);
    parallel_ranges(entries.n, kRowsAtOnce, [&](size_t first, size_t count) {
        write_lengths(coder,
                      {count, entries.codes + first * entries.stride, entries.stride, nullptr,
                       entries.lists + first},
                      &lengths[first]);
    });
    return lengths;
}

std::vector<ListLength> lengths_of(const IVFCoder& coder, const Stores& lists) {
    std::vector<ListLength> lengths(lists.size());
    parallel_for(lists.size(), [&](size_t list) {
        const size_t stride = coder.coding().loose_size();
        Scratch<uint8_t> codes(kRowsAtOnce * stride);
        const Scratch<idx_t> numbers(kRowsAtOnce, static_cast<idx_t>(list));
        Scratch<ListLength> each(kRowsAtOnce);
        for (size_t first = 0; first < lists[list].size(); first += kRowsAtOnce) {
            const size_t count = std::min(kRowsAtOnce, lists[list].size() - first);
            for (size_t i = 0; i < count; ++i) {
                lists[list].get(first + i, &codes[i * stride]);
            }
            write_lengths(coder, {count, codes.data(), stride, nullptr, numbers.data()},
                          each.data());
            for (size_t i = 0; i < count; ++i) {
                join(lengths[list], each[i]);
            }
        }
    });
    return lengths;
}

void join(ListLength& list, const ListLength& more) {
    if (more.count > 0) {
        list.longest = std::max(list.longest, more.longest);
        list.count += more.count;
        list.mean += (more.mean - list.mean) * (more.count / list.count);
    }
}

void join(std::vector<ListLength>& lists, const NewEntries& entries,
          const std::vector<ListLength>& each, size_t n) {
    for (size_t i = 0; !lists.empty() && i < n; ++i) {
        if (entries.lists[i] >= 0) {
            join(lists[entries.lists[i]], each[i]);
        }
    }
}

const std::vector<ListLength>* ranking_lengths(const IVFCoder& coder,
                                               const std::vector<ListLength>& lengths) {
    const bool can_rank = !lengths.empty() && coder.coding().spec.metric == Metric::InnerProduct &&
                          coder.coarse().gives_exact_scores(Metric::InnerProduct);
    return can_rank ? &lengths : nullptr;
}

bool differ_widely(const std::vector<ListLength>& lengths) {
    /// The longest of Gaussian vectors stays under this. Set by the `recall` benchmark.
    constexpr double kWideRatio = 1.25;
    double longest = 0;
    double sum = 0;
    double count = 0;
    for (const ListLength& list : lengths) {
        longest = std::max<double>(longest, list.longest);
        sum += double{list.longest} * list.count;
        count += list.count;
    }
    return longest * count > kWideRatio * sum;
}

void to_best_scores(const std::vector<ListLength>& lengths, float* scores) {
    for (size_t list = 0; list < lengths.size(); ++list) {
        // Where a list points away from the query, its longest vectors score worst.
        const ListLength& own = lengths[list];
        const float best =
            std::max(scores[list], 0.0F) * own.longest + std::min(scores[list], 0.0F) * own.mean;
        scores[list] = own.count > 0 ? best : std::numeric_limits<float>::lowest();
    }
}

}  // namespace faiss_bebr
