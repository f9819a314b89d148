#include "faiss_bebr/index/calibrate.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <optional>
#include <unordered_set>
#include <utility>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/codec/neighbor_trial.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/query_batch.h"
#include "faiss_bebr/index/result_handler.h"
#include "faiss_bebr/scan/head.h"

namespace faiss_bebr {

namespace {

// Recall lost against speed gained in the `two-stage` benchmark sets these constants.

constexpr size_t kQueries = 384;
constexpr size_t kTop = 10;
/// The true neighbors that are encoded to find a query's top 10 by codes.
constexpr size_t kNeighbors = 20;
/// Rows that stand for all the others, to see how many would pass the head's bound.
constexpr size_t kBackgroundRows = 1024;
constexpr size_t kMostSearchedRows = 32768;
/// Of the top 10 by codes. The rows that take their places are nearly as likely to be right.
constexpr float kMostMissedShare = 0.0045F;
/// That is not so of a fine code, which may miss only this many for each that it loses itself.
constexpr float kMissedPerLost = 0.3F;
constexpr float kLeastMissedShare = 0.0008F;
/// Real queries are seldom as like the data as its own rows are.
constexpr float kLeastSigmas = 1.15F;
/// Where most queries have the same few neighbors, as the inner product may give them, those are
/// too few to show how far a tail can go. The `awkward` benchmark sets these two.
constexpr size_t kLeastDifferentNeighbors = kQueries * kNeighbors / 6;
constexpr float kUncalibratedSigmas = 3;

// Work is counted in bytes of head. A row that passes costs a cache miss and its tail, and a
// threshold that is still rising lets several times more pass than the final one.
constexpr double kWorkPerPassingRow = 8000;
constexpr double kWorkPerTailByte = 30;

/// Up to this size a scan is quick with any head.
constexpr size_t kFirstMark = 8192;

constexpr size_t kTaskRows = 64;

/// A query and an encoded row.
struct Pair {
    const uint8_t* code;
    float scale;
    float score;
    float rest;  ///< of the score: all but scale * (w . s)
};

/// Writes the codes and the reconstructions of `count` rows of the sample.
using CodesOf = FunctionRef<void(const Codec& codec, size_t count, const size_t* rows,
                                 uint8_t* codes, float* decoded)>;

class Calibration {
public:
    /// The first kQueries rows of the sample are not searched.
    Calibration(Metric metric, const Matrix& sample, CodesOf codes_of, Rows queries,
                const CodecModel& model)
        : coding_{{model.d, model.nbits, model.planes, metric},
                  {},
                  {std::make_shared<const Codec>(model), nullptr}},
          searched_(std::min(sample.rows, kMostSearchedRows)),
          batch_(coding_, queries.rows, queries.data),
          neighbors_(queries.rows),
          background_(queries.rows) {
        std::vector<size_t> rows;
        for (const std::vector<size_t>& nearest :
             nearest_rows(metric, queries, sample.view().some_rows(kQueries, searched_ - kQueries),
                          kNeighbors)) {
            for (const size_t row : nearest) {
                rows.push_back(kQueries + row);
            }
        }
        const size_t different = std::unordered_set<size_t>(rows.begin(), rows.end()).size();
        least_sigmas_ = different < kLeastDifferentNeighbors ? kUncalibratedSigmas : kLeastSigmas;
        for (size_t i = 0; i < kBackgroundRows; ++i) {
            rows.push_back(kQueries + i);
        }
        make_pairs(sample, codes_of, rows);
    }

    const Codec& codec() const { return coding_.codec(); }

    /// The least sigmas at which a head of this length misses few enough of the top.
    float sigmas(size_t head_bytes) const {
        std::vector<float> needed;
        for (size_t q = 0; q < neighbors_.size(); ++q) {
            add_needed_sigmas(q, head_bytes, neighbors_[q].data(), kTop, needed);
        }
        const auto missed =
            static_cast<ptrdiff_t>(missed_share_ * static_cast<float>(needed.size()));
        std::nth_element(needed.begin(), needed.begin() + missed, needed.end(), std::greater<>());
        return std::max(needed[missed], least_sigmas_);
    }

    /// How many of the searched rows pass a query's head, on average.
    double passing(size_t head_bytes, float sigmas) const {
        std::vector<float> needed;
        for (size_t q = 0; q < neighbors_.size(); ++q) {
            add_needed_sigmas(q, head_bytes, background_[q].data(), kBackgroundRows, needed);
        }
        const auto passes = [&](float value) { return value <= sigmas; };
        return static_cast<double>(std::count_if(needed.begin(), needed.end(), passes) *
                                   searched_) /
               static_cast<double>(needed.size());
    }

private:
    void make_pairs(const Matrix& sample, CodesOf codes_of, const std::vector<size_t>& rows) {
        const size_t d = sample.cols;
        const size_t size = codec().code_size();
        codes_.resize(rows.size() * size);
        Matrix decoded(rows.size(), d);
        parallel_ranges(rows.size(), kTaskRows, [&](size_t first, size_t count) {
            codes_of(codec(), count, &rows[first], &codes_[first * size], decoded.row(first));
        });
        const auto pair = [&](size_t q, size_t i) {
            const uint8_t* code = &codes_[i * size];
            const Metric metric = coding_.spec.metric;
            const float score =
                exact_score(metric, batch_.row(q), decoded.row(i), d) -
                (metric == Metric::L2 ? codec().extra_square(sample.row(rows[i]), decoded.row(i))
                                      : 0);
            const float scale = codec().factor(code).scale;
            return Pair{code, scale, score,
                        score - scale * signed_sum(batch_[q].weights, code, size - kFactorBytes)};
        };
        size_t lost = 0;
        for (size_t q = 0; q < neighbors_.size(); ++q) {
            for (size_t i = 0; i < kNeighbors; ++i) {
                neighbors_[q].push_back(pair(q, q * kNeighbors + i));
            }
            std::sort(neighbors_[q].begin(), neighbors_[q].end(),
                      [](const Pair& a, const Pair& b) { return a.score > b.score; });
            // The codes lie in the true order.
            const uint8_t* const past_top = &codes_[(q * kNeighbors + kTop) * size];
            lost += std::count_if(neighbors_[q].begin(), neighbors_[q].begin() + kTop,
                                  [&](const Pair& one) { return one.code >= past_top; });
            for (size_t i = 0; i < kBackgroundRows; ++i) {
                background_[q].push_back(pair(q, neighbors_.size() * kNeighbors + i));
            }
        }
        const float lost_share =
            static_cast<float>(lost) / static_cast<float>(kTop * neighbors_.size());
        missed_share_ =
            std::clamp(kMissedPerLost * lost_share, kLeastMissedShare, kMostMissedShare);
    }

    /// For each pair, the sigmas at which its bound reaches the query's tenth score.
    void add_needed_sigmas(size_t q, size_t head_bytes, const Pair* pairs, size_t count,
                           std::vector<float>& needed) const {
        const float* w = batch_[q].weights;
        const HeadBound bound(codec(), head_bytes, w);
        const float threshold = neighbors_[q][kTop - 1].score;
        for (const Pair* pair = pairs; pair < pairs + count; ++pair) {
            const float head = signed_sum(w, pair->code, head_bytes);
            const float lacking = threshold - pair->rest - pair->scale * bound.slope * head;
            const float sigmas = lacking / (pair->scale * bound.spread);
            needed.push_back(std::isfinite(sigmas) ? sigmas : 0);
        }
    }

    const Coding coding_;
    const size_t searched_;
    const QueryBatch batch_;
    float least_sigmas_ = 0;
    float missed_share_ = 0;
    std::vector<uint8_t> codes_;
    std::vector<std::vector<Pair>> neighbors_;
    std::vector<std::vector<Pair>> background_;
};

bool can_calibrate(size_t rows, const CodecModel& model) {
    return rows >= 4 * kBackgroundRows && model.nbits / 8 > kLeastHeadBytes;
}

/// Stored vectors are unlike the queries of a network. They are unlike those that shaped a codec
/// too, and ask more of its head, so they stand in for those only where nothing better is known.
bool rows_can_stand_in(const Codec& codec) {
    return codec.model().lineage == 0 && (codec.errs_evenly() || !is_calibrated_by_train(codec));
}

/// @param fixed_sigmas  if given, only the heads for which those are enough take part
void choose_head(const Calibration& calibration, size_t scanned_rows,
                 std::optional<float> fixed_sigmas, CodecModel& model) {
    const size_t bytes = model.nbits / 8;
    const size_t most = std::min<size_t>(bytes, StoreLayout::kMaxHeadBytes);
    const auto work = [&](size_t head_bytes, double passing) {
        const double each =
            kWorkPerPassingRow + kWorkPerTailByte * static_cast<double>(bytes - head_bytes);
        return static_cast<double>(scanned_rows * head_bytes) + passing * each;
    };
    model.head_bytes = most;
    model.tail_sigmas = kUsualSigmas;
    double least = most == bytes ? work(most, 2 * kTop) : std::numeric_limits<double>::infinity();
    for (size_t head = kLeastHeadBytes; head <= most && head < bytes && work(head, 0) < least;
         head += kHeadStep * (1 + head / 48)) {
        check_interrupt();
        const float needed = calibration.sigmas(head);
        const float sigmas = fixed_sigmas.value_or(needed);
        if (sigmas < needed) {
            continue;
        }
        const double passing = calibration.passing(head, sigmas);
        const double cost = work(head, passing);
        if (cost < least) {
            least = cost;
            model.head_bytes = head;
            model.tail_sigmas = sigmas;
        }
    }
}

Matrix centres_of(size_t count, const size_t* rows, const Matrix* centres,
                  const CodecModel& model) {
    Matrix own(count, model.d);
    for (size_t i = 0; i < count; ++i) {
        std::copy_n(centres != nullptr ? centres->row(rows[i]) : model.centre.data(), model.d,
                    own.row(i));
    }
    return own;
}

/// Rows that might have had some stored codes, in random order: each is a reconstruction and an
/// error of the codec's usual size. Without the error, the codes would seem to lose nothing.
class StandIns {
public:
    /// Makes n of them. Borrows its arguments.
    StandIns(const Codec& codec, const CodeSample& stored, size_t n)
        : codec_(codec), stored_(stored), order_(stored.count), rows_(n, codec.d()) {
        std::iota(order_.begin(), order_.end(), 0);
        std::sort(order_.begin(), order_.end(),
                  [](size_t a, size_t b) { return mix_bits(a) < mix_bits(b); });
        parallel_ranges(n, kTaskRows, [&](size_t first, size_t count) {
            std::vector<size_t> rows(count);
            std::iota(rows.begin(), rows.end(), first);
            std::vector<uint8_t> codes(count * codec.code_size());
            const Matrix centres = read(count, rows.data(), codes.data(), rows_.row(first));
            Random random(mix_bits(first));
            for (size_t i = 0; i < count; ++i) {
                add_error(centres.row(i), random, rows_.row(first + i));
            }
        });
    }

    const Matrix& rows() const { return rows_; }

    /// As CodesOf does.
    /// @return their centres
    Matrix read(size_t count, const size_t* rows, uint8_t* codes, float* decoded) const {
        const size_t size = codec_.code_size();
        std::vector<size_t> places(count);
        for (size_t i = 0; i < count; ++i) {
            places[i] = order_[rows[i]];
            std::copy_n(stored_.codes + places[i] * stored_.stride, size, codes + i * size);
        }
        Matrix centres = centres_of(count, places.data(), stored_.centres, codec_.model());
        codec_.decode(count, codes, size, centres.row(0), decoded);
        return centres;
    }

private:
    void add_error(const float* centre, Random& random, float* row) const {
        const size_t d = codec_.d();
        const float step =
            codec_.model().profile.relative_error *
            std::sqrt(kernels().squared_distance(row, centre, d) / static_cast<float>(d));
        for (size_t i = 0; i < d; ++i) {
            row[i] += random.below(2) == 0 ? step : -step;
        }
    }

    const Codec& codec_;
    const CodeSample& stored_;
    std::vector<size_t> order_;
    Matrix rows_;
};

}  // namespace

size_t rows_in_flat_scan(size_t training_rows) {
    // Indexes are mostly larger than their training sets, and a small one is quick in any case.
    return std::max<size_t>(training_rows, 100000);
}

size_t rows_in_ivf_scan(size_t training_rows, size_t nlist) {
    constexpr size_t kUsualProbes = 64;
    // The nearest lists come first and set the threshold at once, so a passing row costs a third as
    // much.
    return 3 * rows_in_flat_scan(training_rows) / nlist * std::min(nlist, kUsualProbes);
}

void calibrate_head(Metric metric, const Matrix& sample, const Matrix* centres,
                    const QuerySample* queries, size_t scanned_rows, CodecModel& model) {
    if (!can_calibrate(sample.rows, model)) {
        return;
    }
    const auto encode = [&](const Codec& codec, size_t count, const size_t* rows, uint8_t* codes,
                            float* decoded) {
        const Matrix own = centres_of(count, rows, centres, model);
        codec.encode(count, chosen_rows(sample, {rows, rows + count}).row(0), own.row(0),
                     Options{}.effort, codes, codec.code_size());
        codec.decode(count, codes, codec.code_size(), own.row(0), decoded);
    };
    const Rows asked =
        queries != nullptr ? queries->latest(kQueries) : sample.view().some_rows(0, kQueries);
    choose_head(Calibration(metric, sample, encode, asked, model), scanned_rows, std::nullopt,
                model);
}

size_t calibration_mark(size_t before, size_t after) {
    size_t mark = 0;
    for (size_t next = kFirstMark; next <= after; next *= 2) {
        mark = next;
    }
    return mark > before ? mark : 0;
}

std::shared_ptr<const Codec> calibrated_by_codes(Metric metric, std::shared_ptr<const Codec> codec,
                                                 const CodeSample& stored, size_t scanned_rows) {
    const size_t count =
        std::min({stored.count, kMostCalibrationCodes, most_sample_rows(codec->d())});
    if (!can_calibrate(count, codec->model()) || !rows_can_stand_in(*codec)) {
        return codec;
    }
    const StandIns stand_ins(*codec, stored, count);
    const Matrix& sample = stand_ins.rows();
    // add_sa_codes takes any bytes.
    if (!are_in_range(sample.row(0), sample.values.size())) {
        return codec;
    }
    const auto look_up = [&](const Codec& /*same*/, size_t n, const size_t* rows, uint8_t* codes,
                             float* decoded) { stand_ins.read(n, rows, codes, decoded); };
    CodecModel model = codec->model();
    const Calibration calibration(metric, sample, look_up, sample.view().some_rows(0, kQueries),
                                  model);
    if (is_calibrated_by_train(*codec)) {
        choose_head(calibration, scanned_rows, std::nullopt, model);
    } else {
        // A codec that saw few rows overrates its head. That costs the near neighbors of a whole
        // index more than those of a sample, so fitted sigmas would be too few.
        choose_head(calibration, scanned_rows, kUsualSigmas, model);
        model.tail_sigmas = 0;
    }
    return std::make_shared<const Codec>(std::move(model));
}

}  // namespace faiss_bebr
