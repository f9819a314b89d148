#include "faiss_bebr/index/query_training.h"

#include <cstdio>
#include <iomanip>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/codec/fit_shaped.h"
#include "faiss_bebr/index/calibrate.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/recall_target.h"

namespace faiss_bebr {
namespace {

/// Of recall. A smaller gain is not worth the loss for queries of another kind.
constexpr double kLeastGain = 0.005;

}  // namespace

QueryTraining::QueryTraining(const Coding& coding, const Matrix& rows, Rows queries, bool verbose)
    : coding_(coding),
      rows_(rows),
      usable_queries_(queries),
      verbose_(verbose),
      sample_(QuerySample::of(coding.spec.metric, rows, queries, coding.options.seed)) {
    if (queries.rows == 0) {
        return;
    }
    if (!sample_ || sample_->is_narrow()) {
        usable_queries_.rows = 0;
    }
    if (!sample_) {
        warning_ = concat("train: the queries were not used, because that takes at least ",
                          QuerySample::kLeastQueries, " different ones and ",
                          QuerySample::kLeastRows, " training rows");
    } else if (!sample_->is_unlike_rows()) {
        report("the queries are like the vectors, so they change neither codes nor lists");
        sample_.reset();
    } else if (sample_->is_narrow()) {
        warning_ =
            "train: the queries were not used, because they all have nearly the same "
            "answers, and a fit to them would harm any other query; give a more varied sample";
        sample_.reset();
    } else if (!may_shape()) {
        warning_ =
            concat("train: the queries are unlike the vectors, but cannot shape ",
                   coding.options.unbiased ? "unbiased codes" : "codes with a uniform layout",
                   "; recall may be far higher with plain RBE", coding.spec.nbits);
    }
}

std::shared_ptr<const KeptQueries> QueryTraining::kept_queries() const {
    return faiss_bebr::kept_queries(usable_queries_, coding_.options.seed);
}

void QueryTraining::report(const std::string& line) const {
    if (verbose_) {
        std::printf("RBE%zu: %s\n", coding_.spec.nbits, line.c_str());
        std::fflush(stdout);
    }
}

bool QueryTraining::may_shape() const {
    return sample_ && coding_.spec.planes == 0 && !coding_.options.unbiased;
}

void QueryTraining::shape(const Matrix* centres, ResidualFit& fit) const {
    std::optional<CodecModel> shaped =
        fit_shaped_codec(*sample_, coding_.spec.nbits, centres, coding_.options.seed);
    if (!shaped) {
        return;
    }
    const std::vector<double> before =
        sample_->recalls(fit.model, fit.uses_centres ? centres : nullptr);
    const std::vector<double> after = sample_->recalls(*shaped, centres);
    const bool gains = sure_gain(after, before) > kLeastGain;
    report(concat(std::fixed, std::setprecision(3), "held-out queries have a recall of ",
                  mean_of(before), " with plain codes and ", mean_of(after),
                  " with shaped ones; keeping the ", gains ? "shaped" : "plain", " codes"));
    if (gains) {
        fit = {std::move(*shaped), centres != nullptr};
    }
}

ResidualFit QueryTraining::fit(const Matrix* centres, size_t scanned_rows) const {
    const FitOptions options = coding_.fit_options(verbose_);
    ResidualFit fit = centres != nullptr
                          ? fit_residual_codec(coding_.spec, rows_, *centres, options)
                          : ResidualFit{fit_codec(coding_.spec, rows_, options), false};
    if (may_shape()) {
        shape(centres, fit);
    }
    if (scanned_rows > 0) {
        calibrate_head(coding_.spec.metric, rows_, fit.uses_centres ? centres : nullptr, sample(),
                       scanned_rows, fit.model);
    }
    return fit;
}

Rows checked_queries(idx_t n, const float* queries, size_t d) {
    return {queries, checked_rows("train: the queries", n, queries, d, "; nothing was trained"), d};
}

std::string binarizer_is_kept(Rows queries) {
    return queries.rows == 0 ? ""
                             : "train: the queries were not used, because the index has a "
                               "binarizer that was trained before";
}

}  // namespace faiss_bebr
