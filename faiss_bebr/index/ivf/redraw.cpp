#include "faiss_bebr/index/ivf/redraw.h"

#include <algorithm>
#include <cmath>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/random.h"
#include "faiss_bebr/codec/outliers.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/k_means.h"
#include "faiss_bebr/index/ivf/list_metric.h"

namespace faiss_bebr {

namespace {

// Estimates, which speed at equal recall in the `growth` benchmark checks.
/// The square of the number of lists is so many times the number of rows.
constexpr double kSquareOverRows = 10;
constexpr size_t kLeastListRows = 48;
constexpr size_t kSampledRowsPerList = 128;
constexpr size_t kMostSampledValues = size_t{1} << 28;

constexpr size_t kTaskRows = 128;

/// Points of stored rows and of coming ones, each in proportion to their number.
Matrix sample_points(const CodeSet& rows, const std::vector<Rows>& coming, size_t total,
                     size_t nlist) {
    const Coding& coding = rows.coding;
    const size_t d = coding.codec().d();

    const std::vector<size_t> chosen =
        Random(coding.options.seed)
            .sample(total, nlist * std::clamp<size_t>(kMostSampledValues / d / nlist, 1,
                                                      kSampledRowsPerList));
    Matrix points(chosen.size(), d);
    const size_t stored =
        std::lower_bound(chosen.begin(), chosen.end(), rows.size()) - chosen.begin();
    parallel_ranges(stored, kTaskRows, [&](size_t first, size_t count) {
        Scratch<uint8_t> codes(count * coding.loose_size());
        for (size_t i = 0; i < count; ++i) {
            std::copy_n(rows.code(chosen[first + i]), coding.loose_size(),
                        &codes[i * coding.loose_size()]);
        }
        write_points(coding, count, codes.data(), points.row(first));
    });
    parallel_ranges(chosen.size() - stored, kTaskRows, [&](size_t first, size_t count) {
        Matrix documents(count, coding.spec.d);
        for (size_t i = 0; i < count; ++i) {
            size_t row = chosen[stored + first + i] - rows.size();
            auto some = coming.begin();
            for (; row >= some->rows; ++some) {
                row -= some->rows;
            }
            std::copy_n(some->row(row), some->cols, documents.row(i));
        }
        std::vector<float> mapped;
        std::vector<float> unit;
        const float* const own = coding.binarizer.documents(count, documents.row(0), mapped);
        std::copy_n(coarse_rows(&coding.codec(), count, own, unit), count * d,
                    points.row(stored + first));
    });
    return points;
}

Matrix find_centroids(const ListDraft& draft, Matrix points, size_t nlist, bool is_fixed) {
    if (points.rows == 0) {
        return Matrix(Rows(draft.coding().codec().model().centre.data(), 1, points.cols));
    }
    const std::vector<size_t> outliers = outliers_among(points, nlist, draft.coding().options.seed);
    if (!outliers.empty()) {
        points = without_rows(points, outliers);
    }
    const std::vector<float>& list_metric = draft.coding().list_metric;
    if (!is_fixed) {
        return up_to_k_means(points, nlist, draft.routing(), k_means_options(draft));
    }
    return list_metric.empty()
               ? two_level_k_means(points, nlist, draft.routing(), k_means_options(draft))
               : k_means_in(list_metric, points, nlist, k_means_options(draft));
}

}  // namespace

size_t lists_for(size_t rows) {
    const auto root = static_cast<size_t>(std::sqrt(kSquareOverRows * static_cast<double>(rows)));
    return std::max<size_t>(std::min(root, rows / kLeastListRows), 1);
}

void write_points(const Coding& coding, size_t n, const uint8_t* codes, float* points) {
    const size_t d = coding.codec().d();
    coding.decode(n, codes, coding.loose_size(), nullptr, true, points);
    for (float* point = points; point < points + n * d; point += d) {
        // add_sa_codes takes any bytes.
        if (!are_in_range(point, d)) {
            std::fill_n(point, d, 0.0F);
        }
    }
    std::vector<float> unit;
    coarse_rows(&coding.codec(), n, points, unit);
    std::copy(unit.begin(), unit.end(), points);
}

KMeansOptions k_means_options(const ListDraft& draft) {
    KMeansOptions options;
    options.niter = 10;  // as faiss::Level1Quantizer
    options.spherical = draft.routing() == Metric::InnerProduct;
    options.max_points_per_centroid = kSampledRowsPerList;
    options.seed = static_cast<int>(draft.coding().options.seed & INT32_MAX);
    return options;
}

ListChange routed(const ListDraft& draft, const CodeSet& rows, std::vector<idx_t>& lists) {
    const IVFCoder coder = draft.coder();
    lists.resize(rows.size());
    parallel_ranges(rows.size(), kTaskRows, [&](size_t first, size_t count) {
        Scratch<float> points(count * rows.coding.codec().d());
        write_points(rows.coding, count, rows.code(first), points.data());
        coder.assign(count, points.data(), &lists[first]);
    });
    return draft.insertion(
        {rows.size(), rows.codes.data(), rows.coding.loose_size(), rows.ids.data(), lists.data()});
}

void redraw(ListDraft& draft, std::optional<size_t> fixed_nlist, CodeSet rows,
            const std::vector<Rows>& coming) {
    for (const CodeStore& list : draft.contents().first) {
        rows.append(list);
    }
    size_t total = rows.size();
    for (const Rows& some : coming) {
        total += some.rows;
    }
    const size_t nlist = fixed_nlist.value_or(lists_for(total));
    draft.set_centroids(find_centroids(draft, sample_points(rows, coming, total, nlist), nlist,
                                       fixed_nlist.has_value()));
    draft.clear_contents();
    std::vector<idx_t> lists;
    draft.apply(routed(draft, rows, lists));
}

}  // namespace faiss_bebr
