#include <algorithm>
#include <array>
#include <optional>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/precise.h"
#include "faiss_bebr/codec/fit.h"
#include "faiss_bebr/codec/outliers.h"
#include "faiss_bebr/index/calibrate.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"
#include "faiss_bebr/index/ivf/k_means.h"
#include "faiss_bebr/index/query_training.h"

namespace faiss_bebr {

namespace {

/// As many as FAISS's k-means looks at.
constexpr size_t kRowsPerCentroid = 256;
/// With fewer, FAISS's k-means takes less time than the codec's fit. Set by the `build` benchmark.
constexpr size_t kLeastTwoLevelLists = 256;

/// The least-squares problem of a centre g * centroid + h * mean.
struct MixProblem {
    double cc = 0, cm = 0, mm = 0, xc = 0, xm = 0;

    void add(const MixProblem& other) {
        cc += other.cc;
        cm += other.cm;
        mm += other.mm;
        xc += other.xc;
        xm += other.xm;
    }

    /// Adds rows that lie at the given mix, whose other products are those of `one`.
    void add_prior(const MixProblem& one, const std::array<double, 2>& mix, double rows) {
        add({rows * one.cc, rows * one.cm, rows * one.mm,
             rows * (mix[0] * one.cc + mix[1] * one.cm),
             rows * (mix[0] * one.cm + mix[1] * one.mm)});
    }

    /// Where the centroid and the mean are nearly parallel, a slight pull to (0, 1) decides.
    std::array<double, 2> solve() const {
        const double a = cc * (1 + 1e-7) + 1e-60;
        const double b = mm * (1 + 1e-7) + 1e-60;
        const double u = xc - cm;
        const double v = xm - mm;
        const double determinant = a * b - cm * cm;
        return {(u * b - v * cm) / determinant, 1 + (v * a - u * cm) / determinant};
    }
};

/// For the inner product FAISS gives centroids length 1, wherever their vectors are. So each list
/// gets the best centre in the plane of its centroid and the mean, which costs a query nothing.
std::vector<float> fit_centre_mix(const CoarseQuantizer& coarse, size_t nlist, const Matrix& sample,
                                  const std::vector<Probe>& assigned) {
    constexpr double kPriorRows = 2;
    const size_t d = sample.cols;
    const std::vector<float> mean = robust_mean(sample);
    const double mean_square = precise_dot(mean.data(), mean.data(), d);
    std::vector<float> scratch(d);
    std::vector<MixProblem> shapes(nlist);
    for (size_t list = 0; list < nlist; ++list) {
        const float* c = coarse.centroid(list, scratch.data());
        shapes[list] = {precise_dot(c, c, d), precise_dot(c, mean.data(), d), mean_square, 0, 0};
    }
    std::vector<MixProblem> problems(nlist);
    MixProblem all;
    for (size_t i = 0; i < sample.rows; ++i) {
        if (const int32_t list = assigned[i].list; list >= 0) {
            MixProblem row = shapes[list];
            row.xc = precise_dot(sample.row(i), coarse.centroid(list, scratch.data()), d);
            row.xm = precise_dot(sample.row(i), mean.data(), d);
            problems[list].add(row);
            all.add(row);
        }
    }
    std::vector<float> mix;
    for (size_t list = 0; list < nlist; ++list) {
        problems[list].add_prior(shapes[list], all.solve(), kPriorRows);
        const std::array<double, 2> own = problems[list].solve();
        mix.insert(mix.end(), {static_cast<float>(own[0]), static_cast<float>(own[1])});
    }
    return mix;
}

/// @param n  the number of rows that the training rows stand for
void fit_coding(IVFCoding& coding, const CoarseQuantizer& coarse, size_t nlist,
                const QueryTraining& training, size_t n, const HostIVF& host) {
    const Matrix& sample = training.rows();
    std::vector<Probe> assigned(sample.rows);
    parallel_ranges(sample.rows, 256, [&](size_t first, size_t count) {
        coarse.assign(count, sample.row(first), 1, &assigned[first]);
    });
    coding.centre_mix = coding.spec.metric == Metric::InnerProduct
                            ? fit_centre_mix(coarse, nlist, sample, assigned)
                            : std::vector<float>();
    const std::vector<float> mean = robust_mean(sample);
    const Centres centres(coarse, coding.centre_mix, mean, coding.spec.metric);
    Matrix own(sample.rows, sample.cols);
    for (size_t i = 0; i < sample.rows; ++i) {
        centres.write(assigned[i].list, own.row(i));
    }
    ResidualFit fit = training.fit(host.by_residual() ? &own : nullptr, rows_in_ivf_scan(n, nlist));
    if (!fit.uses_centres) {
        coding.centre_mix = whole_vector_mix(nlist);
    }
    coding.binarizer = {std::make_shared<const Codec>(std::move(fit.model)), nullptr};
}

/// Level1Quantizer::train_q1, with our k-means where that can stand in for FAISS's.
/// @param queries  may be null
/// @return the list metric
std::vector<float> find_centroids(HostIVF& host, size_t nlist, Rows rows,
                                  const QuerySample* queries) {
    const QuantizerInfo quantizer = host.quantizer();
    const int trains_alone = host.settings().quantizer_trains_alone;
    // Otherwise FAISS assigns rows through the quantizer, by whatever rule that has.
    const bool is_flat = trains_alone == 0 && quantizer.is_flat_l2_or_ip();
    std::optional<KMeansOptions> options = host.k_means_options();
    const bool may_stand_in = options && (is_flat || trains_alone == 2);
    const Metric metric = is_flat ? static_cast<Metric>(quantizer.metric) : Metric::L2;
    std::vector<float> list_metric;
    // An RBE quantizer rounds the centroids by the plain metric.
    if (queries != nullptr && may_stand_in && !quantizer.is_rbe &&
        quantizer.metric == static_cast<int>(queries->metric())) {
        list_metric = fit_list_metric(*queries, nlist, metric, *options);
    }
    if (!may_stand_in) {
        host.train_quantizer(rows.rows, rows.data);
        return {};
    }
    options->verbose = options->verbose || host.verbose();
    Matrix centroids(nlist, rows.cols);
    if (!list_metric.empty()) {
        centroids = k_means_in(list_metric, rows, nlist, *options);
    } else if (nlist >= kLeastTwoLevelLists) {
        centroids = two_level_k_means(rows, nlist, metric, *options);
    } else {
        host.train_quantizer(rows.rows, rows.data);
        for (size_t list = 0; list < nlist; ++list) {
            host.reconstruct_centroid(static_cast<idx_t>(list), centroids.row(list));
        }
        if (!even_out(rows, metric, *options, centroids)) {
            return {};
        }
    }
    if (host.quantizer().ntotal > 0) {
        host.reset_quantizer();
    }
    host.fill_quantizer(nlist, centroids.row(0));
    return list_metric;
}

/// k-means on the rows that are not outliers.
std::vector<float> find_centroids_of_inliers(HostIVF& host, size_t nlist, Rows rows,
                                             const QuerySample* queries, uint64_t seed) {
    const std::vector<size_t> outliers = outliers_among(rows, nlist, seed);
    if (outliers.empty()) {
        return find_centroids(host, nlist, rows, queries);
    }
    return find_centroids(host, nlist, without_rows(rows, outliers), queries);
}

/// @return the list metric
std::vector<float> fit_quantizer(const IVFCoding& coding, HostIVF& host, size_t nlist, Rows x,
                                 const QuerySample* queries) {
    // A quantizer that trains alone, such as a multi-index, has fewer codewords than lists.
    require(x.rows >= nlist || host.settings().quantizer_trains_alone == 1, "train: ", nlist,
            " lists need at least ", nlist, " training rows, not ", x.rows);
    if (!coding.binarizer.towers) {
        return find_centroids_of_inliers(host, nlist, x, queries, coding.options.seed);
    }
    const std::vector<size_t> chosen =
        Random(coding.options.seed).sample(x.rows, nlist * kRowsPerCentroid);
    Matrix mapped(chosen.size(), coding.codec().d());
    parallel_ranges(chosen.size(), 64, [&](size_t first, size_t count) {
        const Matrix some = chosen_rows(x, {&chosen[first], &chosen[first] + count});
        std::vector<float> levels;
        std::vector<float> unit;
        const float* rows = coarse_rows(
            &coding.codec(), count, coding.binarizer.documents(count, some.row(0), levels), unit);
        std::copy_n(rows, count * mapped.cols, mapped.row(first));
    });
    return find_centroids(host, nlist, mapped, nullptr);
}

/// Whether the quantizer is ready. Throws unless it has d columns.
bool is_ready(const QuantizerInfo& quantizer, size_t nlist, size_t d) {
    require(quantizer.identity != nullptr, "train: the index has no coarse quantizer");
    require(quantizer.d == d, "train: the coarse quantizer has d = ", quantizer.d,
            ", but must have d = ", d);
    return quantizer.trained && quantizer.ntotal == nlist;
}

/// If `train` throws, a quantizer that was empty is so again.
template <class Train>
void undoing_quantizer(HostIVF& host, const Train& train) {
    const bool was_empty = host.quantizer().ntotal == 0;
    try {
        train();
    } catch (...) {
        // Those that train alone cannot be reset, and that error would hide this one.
        if (was_empty && host.settings().quantizer_trains_alone != 1) {
            host.reset_quantizer();
        }
        throw;
    }
}

}  // namespace

void IVFRBEImpl::train_quantizer(idx_t n, const float* x) {
    const Rows rows(x, checked_rows("train", n, x, spec_.d, "; nothing was trained"), spec_.d);
    const auto writer_lock = locks_.writer_lock();
    check_retrain(lists_.ntotal());
    const size_t d = coding_.binarizer.towers ? coding_.codec().d() : spec_.d;
    if (!grows() && !is_ready(host_.quantizer(), nlist_, d)) {
        undoing_quantizer(host_, [&] { fit_quantizer(coding_, host_, nlist_, rows, nullptr); });
    }
}

void IVFRBEImpl::train(idx_t n, const float* x, idx_t query_count, const float* queries) {
    const Rows rows(x, checked_rows("train", n, x, spec_.d, "; nothing was trained"), spec_.d);
    warn_if_any(train_lists(rows, checked_queries(query_count, queries, spec_.d)));
}

std::string IVFRBEImpl::train_lists(Rows x, Rows queries) {
    const auto writer_lock = locks_.writer_lock();
    check_retrain(lists_.ntotal());
    if (grows()) {
        return train_growing(x, queries);
    }
    IVFCoding coding = coding_;
    coding.further = nullptr;
    const bool has_towers = coding.binarizer.towers != nullptr;
    if (trained() && has_towers && host_.quantizer().ntotal == nlist_) {
        return binarizer_is_kept(queries);  // A trained network leaves nothing to fit.
    }
    // Whether the binarizer was given by the user.
    const bool keep_codec = has_towers || (coding.binarizer.codec && !trained());
    const size_t d = keep_codec ? coding.codec().d() : coding.spec.d;
    const bool ready = is_ready(host_.quantizer(), nlist_, d);
    // Otherwise the centroids need more rows than the codec, and their error names the minimum.
    if (!keep_codec &&
        (ready || nlist_ < kMinTrainingRows || host_.settings().quantizer_trains_alone == 1)) {
        check_training_rows(x.rows);
    }
    // Towers leave the queries nothing to teach. Any other binarizer leaves them the lists.
    const bool needs_sample = !keep_codec || (!has_towers && !ready && queries.rows > 0);
    const Matrix sample =
        needs_sample ? training_sample(x.rows, x.data, d, coding.options.seed) : Matrix();
    const QueryTraining training(coding, sample, queries, host_.verbose());
    std::string warning = needs_sample ? training.warning() : binarizer_is_kept(queries);
    if (ready && training.sample() != nullptr && coding.list_metric.empty()) {
        warning =
            "train: the queries are unlike the vectors, but cannot shape the lists, because "
            "the quantizer has its centroids already; recall may be far higher with an empty one";
    }
    undoing_quantizer(host_, [&] {
        if (!ready) {
            coding.list_metric = fit_quantizer(coding, host_, nlist_, x, training.sample());
            if (training.sample() != nullptr) {
                training.report(coding.list_metric.empty() ? "keeping plain lists"
                                                           : "the lists are fitted to the queries");
            }
        }
        const CoarseQuantizer coarse(host_, host_.quantizer(), nlist_, d, coding.list_metric,
                                     CentroidBits::Bytes);
        if (keep_codec) {
            coding.centre_mix = whole_vector_mix(nlist_);  // It was fitted on whole vectors.
        } else {
            fit_coding(coding, coarse, nlist_, training, x.rows, host_);
        }
        IVFLists::Prepared lists = prepare_empty_lists(coding, nlist_);
        std::shared_ptr<const KeptQueries> kept = training.kept_queries();
        const auto lock = locks_.exclusive_lock();
        coarse_.forget();
        recall_.reset(std::move(kept));
        coding_ = std::move(coding);
        drift_ = {};
        lists_.commit(lists);
    });
    return warning;
}

}  // namespace faiss_bebr
