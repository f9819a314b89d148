#include "faiss_bebr/index/adaptation.h"

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <optional>

#include "faiss_bebr/base/precise.h"
#include "faiss_bebr/base/random.h"
#include "faiss_bebr/codec/outliers.h"
#include "faiss_bebr/codec/sample.h"

namespace faiss_bebr {

namespace {

// Estimates, which recall in the `second-source` benchmark checks.
/// With the first. A merge may bring more.
constexpr size_t kMostStartedCodecs = 4;
constexpr size_t kMostStartedCentres = 64;
/// Of the squared error of held-out misfits. A codec must beat a centre too, which costs less.
constexpr double kMustReach = 0.67;
constexpr double kCodecMustReach = 0.8;
/// One in so many misfits is held out.
constexpr size_t kHeldOutStep = 8;
/// The rows that are encoded between two looks at the misfits, and again after each change.
constexpr size_t kChunkRows = 8192;
constexpr int kMostChangesInChunk = 3;

/// Misfits, of which some are held out to judge a centre or a codec. The others stand in for
/// queries.
class MisfitTrial {
public:
    MisfitTrial(const Coding& coding, Rows misfits) {
        std::vector<size_t> fitted;
        std::vector<size_t> held_out;
        for (size_t i = 0; i < misfits.rows; ++i) {
            (i % kHeldOutStep == 0 ? held_out : fitted).push_back(i);
        }
        rows = chosen_rows(misfits, fitted);
        mean = robust_mean(rows);
        held_out_ = chosen_rows(misfits, held_out);
        const Matrix some =
            chosen_rows(rows, Random(coding.options.seed).sample(rows.rows, kQueries));
        queries_ = directions_of(
            some, nullptr,
            coding.spec.metric == Metric::L2 ? mean : std::vector<float>(mean.size()));
        errors_now_ = errors_with(coding);
    }

    /// The geometric mean of the errors over those that the rows have now.
    double error_with(Coding coding, const FurtherCentres& further) const {
        coding.further = std::make_shared<const FurtherCentres>(further);
        const std::vector<double> errors = errors_with(coding);
        double sum = 0;
        for (size_t i = 0; i < errors.size(); ++i) {
            // No few rows decide, such as copies that get no error at all.
            sum += std::log(std::clamp((errors[i] + 1e-80) / (errors_now_[i] + 1e-80), 1e-6, 1e2));
        }
        return std::exp(sum / static_cast<double>(errors.size()));
    }

    Matrix rows;
    std::vector<float> mean;

private:
    static constexpr size_t kQueries = 64;

    /// For each held-out row, the summed squares of what its code's error adds to the queries'
    /// scores.
    std::vector<double> errors_with(const Coding& coding) const {
        Matrix wrong(held_out_.rows, held_out_.cols);
        round_trip(coding, wrong.rows, held_out_.row(0), wrong.row(0));
        kernels().add_scaled(-1, held_out_.row(0), wrong.row(0), wrong.values.size(), wrong.row(0));
        Matrix products(wrong.rows, queries_.rows);
        kernels().dots(wrong.row(0), wrong.rows, queries_.row(0), queries_.rows, wrong.cols,
                       products.row(0));
        std::vector<double> errors(wrong.rows);
        for (size_t i = 0; i < wrong.rows; ++i) {
            errors[i] = precise_dot(products.row(i), products.row(i), products.cols);
        }
        return errors;
    }

    Matrix held_out_;
    Matrix queries_;
    std::vector<double> errors_now_;
};

/// A codec that is shaped by queries errs unevenly on purpose, so no plain one can be held against
/// it.
bool may_start_codec(const Coding& coding) {
    return coding.codec_count() < kMostStartedCodecs && coding.codec().errs_evenly() &&
           !coding.codec().takes_levels();
}

/// The further centres with one that suits the misfits; null if none is worth its cost.
std::shared_ptr<const FurtherCentres> adapted(const Coding& coding, const Misfits& misfits,
                                              bool verbose) {
    const MisfitTrial trial(coding, misfits.rows(coding.spec.d));
    const std::vector<float>& mean = trial.mean;
    // Copies of one row need nothing, and would teach a codec nothing.
    if (Bulk(trial.rows).spread() <
        std::max<double>(2 * kMinSpread,
                         1e-4 * std::sqrt(precise_dot(mean.data(), mean.data(), mean.size())))) {
        return nullptr;
    }
    const FurtherCentres now = coding.further_or_none();
    std::optional<FurtherCentres> best;
    double least = 1;
    const auto try_with = [&](FurtherCentres further, size_t codec,
                              const std::vector<float>& centre, double must_reach) {
        further.add(further.rounded(codec, centre.data(), 0));
        if (const double error = trial.error_with(coding, further);
            error < std::min(must_reach * least, kMustReach)) {
            best = std::move(further);
            least = error;
        }
    };
    for (size_t codec = 0; codec < coding.codec_count() && now.count() < kMostStartedCentres;
         ++codec) {
        if (!coding.codec(codec).takes_levels()) {
            try_with(now, codec, mean, 1);
        }
    }
    if (may_start_codec(coding)) {
        Spec spec = coding.spec;
        spec.planes = coding.codec().model().planes;
        const auto codec = std::make_shared<const Codec>(fit_codec(
            spec, training_sample(trial.rows.rows, trial.rows.row(0), spec.d, coding.options.seed),
            coding.fit_options(verbose)));
        FurtherCentres further = now;
        const size_t number = further.add_codec(codec);
        try_with(std::move(further), number, codec->model().centre, kCodecMustReach);
    }
    if (best && verbose) {
        std::printf("RBE: the added rows get a further %s\n",
                    best->codecs().size() > now.codecs().size() ? "codec" : "centre");
        std::fflush(stdout);
    }
    return best ? std::make_shared<const FurtherCentres>(std::move(*best)) : nullptr;
}

}  // namespace

AddedCodes encode_added(Coding coding, const Drift& drift, size_t n, const float* x,
                        const UsualCentres& usual, bool verbose) {
    AddedCodes added{std::vector<uint8_t>(n * coding.loose_size()), coding.further, drift, {}};
    const CodeTarget target{added.codes.data(), coding.loose_size(), true};
    Progress progress(verbose, "encoded", n);
    DriftCounts counts;
    for (size_t first = 0; first < n; first += kChunkRows) {
        const size_t end = std::min(first + kChunkRows, n);
        // With towers, the profile is that of another model's vectors.
        std::vector<PieceFit> fits(
            coding.binarizer.towers ? 0 : divide_up(end - first, EncodedPiece::kMostRows));
        for (int changes = 0;; ++changes) {
            encode_documents(coding, x, first, end, usual, target, [&](const EncodedPiece& piece) {
                if (!fits.empty()) {
                    fits[(piece.first - first) / EncodedPiece::kMostRows] =
                        PieceFit(coding, piece, target);
                }
            });
            Misfits& misfits = added.drift.misfits;
            for (size_t i = 0; i < fits.size(); ++i) {
                misfits.take(coding, x + (first + i * EncodedPiece::kMostRows) * coding.spec.d,
                             fits[i]);
            }
            if (!misfits.are_enough()) {
                break;
            }
            auto further =
                changes < kMostChangesInChunk ? adapted(coding, misfits, verbose) : nullptr;
            if (!further) {
                misfits.give_up();
                added.drift.is_harmless = changes < kMostChangesInChunk && may_start_codec(coding);
                break;
            }
            added.further = coding.further = std::move(further);
            added.drift = {};
        }
        for (const PieceFit& fit : fits) {
            counts.add(fit.counts);
        }
        progress.advance(end - first);
    }
    // Among many centres a row's error says less, so the misfits are left to show what they need.
    const bool can_wait =
        coding.further && coding.further->count() > coding.codec_count() && may_start_codec(coding);
    added.warning = added.drift.monitor.observe(coding.codec().model(), counts,
                                                added.drift.is_harmless || can_wait);
    return added;
}

}  // namespace faiss_bebr
