#include <algorithm>
#include <array>
#include <optional>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/random.h"
#include "faiss_bebr/codec/outliers.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/index/calibrate.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"
#include "faiss_bebr/index/ivf/k_means.h"
#include "faiss_bebr/index/ivf/new_centres.h"
#include "faiss_bebr/index/ivf/redraw.h"
#include "faiss_bebr/index/ivf/upkeep.h"
#include "faiss_bebr/index/pending_rows.h"
#include "faiss_bebr/index/query_training.h"

namespace faiss_bebr {

// How an index without a list count starts, and what follows a change.

namespace {

// Estimates, which recall and the time to add in the `growth` benchmark check.
/// It trains itself on so many rows a dimension, within these bounds.
constexpr size_t kTrainingRowsPerDimension = 24;
constexpr size_t kLeastTrainingRows = 4096;
constexpr size_t kMostTrainingRows = 16384;
/// Centres of so few training rows lie about as near to those as later centres will.
constexpr size_t kTrainingRowsPerCentre = 24;
constexpr size_t kMostTrainingCentres = 1024;
/// One training row in so many has no centre but the mean.
constexpr size_t kRowsPerWholeRow = 8;
/// A calibration on fewer rows overrates the head, and the index would keep it.
constexpr size_t kLeastCalibratingRows = 16384;

/// A codec for the offsets that the centres of a growing index leave.
Binarizer fit_growing_codec(const Coding& coding, const QueryTraining& training, size_t total,
                            bool by_residual) {
    const Matrix& sample = training.rows();
    const size_t count =
        std::clamp<size_t>(sample.rows / kTrainingRowsPerCentre, 1, kMostTrainingCentres);
    KMeansOptions options;
    options.niter = 5;
    options.max_points_per_centroid = 64;
    options.seed = static_cast<int>(coding.options.seed & INT32_MAX);
    const Matrix centres = up_to_k_means(sample, count, Metric::L2, options);
    const CentroidSearch search(centres.row(0), centres.rows, sample.cols, Metric::L2);
    std::vector<size_t> nearest(sample.rows);
    parallel_ranges(sample.rows, 256, [&](size_t first, size_t n) {
        Scratch<Probe> probes(n);
        search.search(n, sample.row(first), 1, probes.data());
        std::transform(probes.begin(), probes.end(), &nearest[first],
                       [](Probe probe) { return probe.list; });
    });
    Matrix own = chosen_rows(centres, nearest);
    // Some rows will find no centre near them, so the directions between the centres need bits too.
    const std::vector<float> mean = robust_mean(sample);
    for (size_t i = 0; i < own.rows; i += kRowsPerWholeRow) {
        std::copy(mean.begin(), mean.end(), own.row(i));
    }
    const size_t scanned = sample.rows < kLeastCalibratingRows
                               ? 0
                               : rows_in_ivf_scan(total, lists_for(rows_in_flat_scan(total)));
    return {
        std::make_shared<const Codec>(training.fit(by_residual ? &own : nullptr, scanned).model),
        nullptr};
}

}  // namespace

void IVFRBEImpl::set_pending(PendingEntries next) {
    const auto lock = locks_.exclusive_lock();
    std::swap(pending_, next);
    host_.sync_fields(ntotal(), false);
}

std::string IVFRBEImpl::store_pending(const NewRows& rows, const Selector& replaced) {
    std::optional<PendingEntries> rest;
    const PendingEntries& kept = replaced ? rest.emplace(pending_.without(replaced)) : pending_;
    if (coding_.binarizer.codec) {
        return rows.n > 0 ? store_redrawn(coding_, kept, {coding_}, rows) : std::string();
    }
    const size_t total = kept.size() + rows.n;
    const size_t least =
        std::clamp(kTrainingRowsPerDimension * spec_.d, kLeastTrainingRows, kMostTrainingRows);
    const std::optional<Matrix> sample =
        self_training_sample({least, pending_.size(), total}, spec_.d, [&] {
            Matrix all = training_sample(rows.n, rows.x, spec_.d, coding_.options.seed);
            all.values.insert(all.values.end(), kept.floats.begin(), kept.floats.end());
            return training_sample(all.rows + kept.size(), all.values.data(), spec_.d,
                                   coding_.options.seed);
        });
    if (sample) {
        IVFCoding coding = coding_;
        const QueryTraining training(coding_, *sample, {nullptr, 0, spec_.d}, host_.verbose());
        coding.binarizer = fit_growing_codec(coding_, training, total, host_.by_residual());
        return store_redrawn(coding, kept, {coding}, rows);
    }
    if (rest) {
        rest->append(rows.n, rows.x, rows.ids);
        set_pending(std::move(*rest));
    } else {
        const auto lock = locks_.exclusive_lock();
        pending_.append(rows.n, rows.x, rows.ids);
        host_.sync_fields(ntotal(), false);
    }
    return {};
}

std::string IVFRBEImpl::train_growing(Rows x, Rows queries) {
    IVFCoding coding = coding_;
    coding.further = nullptr;
    CodeSet none{coding};
    std::string warning = binarizer_is_kept(queries);
    // A binarizer that the user gave stays.
    if (!coding.binarizer.towers && (trained() || !coding.binarizer.codec)) {
        check_training_rows(x.rows);
        const Matrix sample = training_sample(x.rows, x.data, x.cols, coding.options.seed);
        const QueryTraining training(coding_, sample, queries, host_.verbose());
        none.coding.binarizer = coding.binarizer =
            fit_growing_codec(coding_, training, x.rows, host_.by_residual());
        none.queries = training.kept_queries();
        warning = training.warning();
    }
    const std::string of_pending =
        store_redrawn(std::move(coding), pending_, std::move(none), {0, nullptr, nullptr});
    return warning.empty() ? of_pending : warning;
}

std::string IVFRBEImpl::store_redrawn(IVFCoding coding, const PendingEntries& pending,
                                      CodeSet codes, const NewRows& rows) {
    require(
        host_.has_own_lists() && (!grows_ || host_.quantizer().is_flat_l2_or_ip()),
        "replacing the inverted lists or the quantizer of a growing RBE index is not supported");
    const bool is_new_codec =
        !coding_.binarizer.codec || coding_.codec().fingerprint() != coding.codec().fingerprint();
    std::array<NewRows, 2> parts = {
        rows, NewRows{pending.size(), pending.floats.data(), pending.ids.data()}};
    // The larger part says more about where the centres should be.
    if (parts[0].n < parts[1].n) {
        std::swap(parts[0], parts[1]);
    }
    const size_t changed = codes.size() + pending.size() + rows.n;
    std::shared_ptr<const KeptQueries> queries = std::move(codes.queries);
    ListDraft next(host_, std::move(coding), lists_.contents(), nullptr);
    redraw(next, grows_ ? std::nullopt : std::optional(nlist_), std::move(codes),
           {{parts[0].x, parts[0].n, spec_.d}, {parts[1].x, parts[1].n, spec_.d}});
    Drift drift = is_new_codec ? Drift() : drift_;
    std::string warning;
    for (const NewRows& part : parts) {
        if (part.n > 0) {
            StagedRows staged = stage(next, part, drift);
            next.apply(std::move(staged.change));
            drift = std::move(staged.added.drift);
            warning = warning.empty() ? staged.added.warning : warning;
        }
    }
    const bool starts = is_new_codec || !trained();
    Growth growth{0, 0, std::vector<uint32_t>(grows_ ? next.contents().first.size() : 0)};
    IVFLists::Prepared contents = prepare_contents(next);
    apply(contents, &next, [&] {
        if (starts) {
            recall_.reset(std::move(queries));
        }
        recall_.count({lists_.stored(), 0, changed});
        std::swap(growth_, growth);
    });
    drift_ = std::move(drift);
    tend();
    if (recall_.is_due() && recall_.get(host_.settings().nprobe)) {
        refit();
    }
    return warning;
}

std::string IVFRBEImpl::store_code_set(CodeSet rows) {
    const auto merging_draft = [this] {
        ListDraft next = draft("merge_from");
        // On a copy, since an array may not be able to map these ids.
        if (lists_.map().type() == DirectMapType::Array) {
            next.set_contents(next.contents());
        }
        return next;
    };
    if (!rows.coding.binarizer.codec) {
        const NewRows floats{rows.size(), rows.floats.data(), rows.ids.data()};
        if (holds_floats()) {
            return store_pending(floats);
        }
        if (floats.n > lists_.stored()) {
            return store_redrawn(coding_, pending_, {coding_}, floats);
        }
        ListDraft next = merging_draft();
        return commit(next, stage(next, floats, drift_));
    }
    IVFCoding coding = coding_;
    if (!coding.binarizer.codec) {
        // Codes cannot become floats again, so the floats here take their binarizer.
        coding.binarizer = rows.coding.binarizer;
    }
    rows.join(coding);
    if (!trained() || rows.size() > lists_.stored()) {
        coding.list_metric = grows_ ? std::vector<float>() : std::move(rows.list_metric);
        return store_redrawn(std::move(coding), pending_, std::move(rows), {0, nullptr, nullptr});
    }
    ListDraft next = merging_draft();
    next.set_further(coding.further);
    std::vector<idx_t> lists;
    commit(next, routed(next, rows, lists));
    return {};
}

void IVFRBEImpl::adopt(CodeSet rows) {
    const auto writer_lock = locks_.writer_lock();
    require(grows_ || rows.size() >= nlist_, "restructure: ", nlist_,
            " lists need at least as many vectors, not ", rows.size());
    require(host_.settings().quantizer_trains_alone != 1,
            "restructure: a quantizer that trains alone cannot take centroids");
    store_code_set(std::move(rows));
}

void IVFRBEImpl::calibrate(size_t mark) {
    ListDraft next = draft("add");
    const size_t size = coding_.loose_size();
    const std::vector<EntryPosition> positions =
        sample_entries(lists_.first(), kMostCalibrationCodes, coding_.options.seed);
    std::vector<uint8_t> codes(positions.size() * size);
    Matrix centres(positions.size(), coding_.codec().d());
    const IVFCoder coder = next.coder();
    for (size_t i = 0; i < positions.size(); ++i) {
        lists_[positions[i].list].get(positions[i].offset, &codes[i * size]);
        coder.centres().write(static_cast<idx_t>(positions[i].list), centres.row(i));
    }
    const size_t nlist = grows_ ? lists_for(rows_in_flat_scan(mark)) : nlist_;
    next.set_codec(calibrated_first_codec(coding_, positions.size(), codes.data(), &centres,
                                          rows_in_ivf_scan(mark, nlist)));

    IVFLists::Prepared contents = IVFLists::prepare(next.contents(), std::nullopt);
    apply(contents, &next, [] {});
}

void IVFRBEImpl::tend() noexcept {
    try {
        const NoInterrupt no_interrupt;
        while (grows_ && trained() && is_step_due(growth_, lists_.stored(), nlist_)) {
            ListDraft next = draft("add");
            Growth growth = growth_;
            take_step(next, growth);
            tend_centres(next, grows_);
            IVFLists::Prepared contents = prepare_contents(next);
            apply(contents, &next, [&] { std::swap(growth_, growth); });
        }
        const size_t mark = calibration_mark(largest_size_, lists_.stored());
        if (mark > 0 && !is_calibrated_by_train(coding_.codec())) {
            calibrate(mark);
        }
        largest_size_ = std::max(largest_size_, lists_.stored());
    } catch (const std::exception&) {
        return;  // Searches stay right.
    }
}

}  // namespace faiss_bebr
