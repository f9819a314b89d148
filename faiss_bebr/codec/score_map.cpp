#include "faiss_bebr/codec/score_map.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>
#include <vector>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

namespace {

// The `thresholds` benchmark sets these constants.

/// Hardly any vector has a squared error above this times the root of the usual one, both as shares
/// of a squared length. The finer the code, the farther outliers are from the usual.
constexpr double kMostErrorOverRoot = 3;
constexpr double kMostErrorOverRootInLists = 1.8;
/// Nor one above so many usual ones, if the code is coarse or has a free length.
constexpr double kMostErrors = 3;
constexpr double kMostFreeErrors = 16;
/// The share by which Codec::rough_error may be too low.
constexpr double kLevelsDoubt = 0.1;
constexpr double kDecoderDoubtPerRate = 0.25;
/// Moving a reconstruction onto the sphere adds up to this times the square of its error.
constexpr double kSphereDoubt = 0.8;
/// Coarse codes crowd the raw scores of near vectors together, which has the effect of more
/// anisotropy.
constexpr double kCoarseAnisotropy = 4;
/// A neighbor in another list is more like the query than its score in this one says.
constexpr double kInLists = 0.9;
/// For a shaped codec, whose error lies where queries have next to nothing.
constexpr double kShapedAnisotropy = 256;
constexpr double kDoubtSigmas = 4;
constexpr double kSureSigmas = 5;

/// A zone joins the one around it by lines of this slope, so that the map always rises.
constexpr double kJoinSlope = 1.0 / 16;
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kTiny = 0x1p-200;

/// Bits for each dimension.
double rate_of(const CodecModel& model) {
    return static_cast<double>(model.nbits) / static_cast<double>(model.d);
}

/// The share of the variance of white noise that a code of this size leaves as error.
double white_error(const CodecModel& model) {
    const double rate = rate_of(model);
    const double loss_per_bit = model.decoder.empty() ? 0.4 : 0.2;
    return std::exp2(-2 * rate) * (1 + loss_per_bit * std::min(rate, 4.0));
}

/// A usual squared error, as a share of a vector's squared distance from its centre.
double usual_error(const CodecModel& model, double offset_square) {
    const double relative = model.profile.relative_error;
    if (model.profile.high_length > 0) {
        return relative * relative;
    }
    // Format version 1 has no profile.
    const double white = 2 - 2 * std::sqrt(1 - white_error(model));
    return model.typical_error > 0 ? std::min(model.typical_error / offset_square, white) : white;
}

/// One that hardly any vector exceeds.
double most_error(const CodecModel& model, double offset_square, bool in_list) {
    const double usual = usual_error(model, model.profile.high_length > 0 ? offset_square : kTiny);
    const double most =
        std::max((in_list ? kMostErrorOverRootInLists : kMostErrorOverRoot) * std::sqrt(usual),
                 kMostErrors * usual);
    // With a free length, a vector near the centre has as large an error as any.
    return model.length_rule == LengthRule::Free
               ? std::max(most, kMostFreeErrors * model.typical_error / offset_square)
               : most;
}

/// How many times as fast as the vectors themselves their errors become unrelated, as two vectors
/// move apart. Errors lie in the narrow directions, in which neighbors differ as much as any rows
/// do. The more those fall short of the wide ones, the more a codec gains over white noise.
double anisotropy(const CodecModel& model, double error) {
    if (model.shape) {
        return kShapedAnisotropy;
    }
    const double lost = error < 2 ? error - error * error / 4 : 1;
    const double white = white_error(model);
    const double gain = std::max(white / std::max(lost, 1e-12), 1.0);
    return 1 + (gain - 1) * (1 + kCoarseAnisotropy * white * white);
}

/// The length of the part of a vector that meets its own error at random, in an inner product: the
/// centre, or with a gain only the offset's part along it, or nothing on the sphere.
double random_part(const CodecModel& model, const float* x, const float* centre) {
    if (model.radius > 0 && model.sphere_rule != SphereRule::None &&
        (model.centre_gain || model.length_rule == LengthRule::Kept)) {
        return 0;
    }
    const double length = std::sqrt(dot(centre, centre, model.d));
    return model.centre_gain && length > 0 ? std::fabs(dot(x, centre, model.d) / length - length)
                                           : length;
}

/// The number of directions that an error is surely spread over.
double error_directions(const CodecModel& model) {
    return std::max(static_cast<double>(std::min(model.d, model.nbits)) / 2, 1.0);
}

float saturated(double value) {
    constexpr double kLargest = std::numeric_limits<float>::max();
    return static_cast<float>(std::clamp(value, -kLargest, kLargest));
}

}  // namespace

ScoreMap::ScoreMap(const Codec& codec, Metric metric, const Options& options, const Query& given,
                   ScoreIfStored score_if_stored)
    : codec_(&codec),
      query_(given),
      centre_(given.centre != nullptr ? given.centre : codec.model().centre.data()),
      score_if_stored_(std::move(score_if_stored)),
      is_l2_(metric == Metric::L2) {
    const CodecModel& model = codec.model();
    const size_t d = model.d;
    const float* const query = given.x;
    if (is_l2_) {
        offset_square_ = kernels().squared_distance(query, centre_, d);
        const double usual = model.profile.usual_length;
        unrelated_ =
            -offset_square_ - std::min(offset_square_, usual > 0 ? usual * usual : kInfinity);
        gap_per_error_ = offset_square_;
    } else {
        const double square = dot(query, query, d);
        const double length = std::sqrt(square);
        // Where all vectors have one length, the query's own only scales its scores.
        if (model.radius > 0 && square > 0 && std::fabs(length / model.radius - 1) > 0.01) {
            copy_scale_ = model.radius / length;
        }
        copy_score_ = copy_scale_ * square;
        offset_square_ = kernels().squared_distance(copy(), centre_, d);
        unrelated_ = dot(query, centre_, d);
        gap_per_error_ = offset_square_ / 2 / copy_scale_;
        centre_noise_ =
            random_part(model, copy(), centre_) * std::sqrt(offset_square_) / copy_scale_;
        if (model.radius == 0) {
            reach_ =
                length * std::max<double>(model.profile.high_length, std::sqrt(offset_square_));
        }
    }
    // Otherwise a score is also low because a vector is long, or lies in another list.
    least_likeness_ = given.centre == nullptr && (!is_l2_ || model.radius > 0) ? -1 : 0;
    usual_error_ = usual_error(model, std::max(offset_square_, kTiny));
    anisotropy_ =
        1 + (anisotropy(model, usual_error_) - 1) * (given.centre != nullptr ? kInLists : 1);

    // A network's scores estimate no floats, and with these two options a copy has no gap.
    if (codec.takes_levels() || model.unbiased || options.symmetric) {
        return;
    }
    zones_[0] = zone_for(
        usual_error_,
        most_error(model, std::max(offset_square_, kTiny), given.centre != nullptr) - usual_error_);
    zone_count_ = 1;
    // Without its search an encoder errs more than the rough measure says, and is quick.
    most_zones_ = options.effort > 0 && codec.has_rough_error() ? 3 : 2;
    bound_next_zone();
}

const float* ScoreMap::copy() const {
    if (copy_scale_ == 1) {
        return query_.x;
    }
    thread_local std::vector<float> scaled;
    scaled.resize(codec_->d());
    std::transform(query_.x, query_.x + scaled.size(), scaled.begin(),
                   [this](float value) { return static_cast<float>(copy_scale_ * value); });
    return scaled.data();
}

ScoreMap::Zone ScoreMap::zone_for(double error, double doubt) const {
    Zone zone = zones_[zone_count_];
    zone.copy_gap = error * gap_per_error_;
    // Where lengths vary, a high inner product is mostly that of a long vector, and not of a copy.
    zone.curve = reach_ > 0 ? Curve{unrelated_ + reach_, error / 2 * reach_ / anisotropy_, 1}
                            : Curve{copy_score_, zone.copy_gap, anisotropy_};
    // The last term is for the rounding of a score.
    zone.doubt =
        std::max(doubt, 0.0) * gap_per_error_ +
        kDoubtSigmas * centre_noise_ * std::sqrt(error / error_directions(codec_->model())) +
        0x1p-12 * gap_per_error_ + 0x1p-20 * std::fabs(copy_score_);
    return zone;
}

double ScoreMap::rough_error() const {
    const Kernels& simd = kernels();
    const size_t d = codec_->d();
    const size_t nbits = codec_->nbits();
    Scratch<float> scratch(nbits + d);
    float* const weights = scratch.data();
    // The query's weights give those of its offset, unless that is lost in their rounding.
    if (query_.centre == nullptr && (is_l2_ || unrelated_ * copy_scale_ < 256 * offset_square_)) {
        simd.add_scaled(static_cast<float>(copy_scale_ / query_.weight_unit), query_.weights,
                        nullptr, nbits, weights);
        simd.add_scaled(is_l2_ ? 0 : -1, codec_->centre_weights().data(), weights, nbits, weights);
    } else {
        simd.add_scaled(-1, centre_, copy(), d, weights + nbits);
        codec_->weights(1, weights + nbits, weights);
    }
    const double length = std::max(std::sqrt(offset_square_), 0x1p-60);
    simd.add_scaled(static_cast<float>(1 / length), weights, nullptr, nbits, weights);
    return codec_->rough_error(weights);
}

ScoreMap::Zone ScoreMap::rough_zone() const {
    const double rough = rough_error();
    const double noise = codec_->rough_noise();
    // Of a fine code, the measure says less than the usual error does.
    const double error = std::clamp(usual_error_, rough - noise, rough + noise);
    double doubt = error * (kLevelsDoubt + kSphereDoubt * error);
    if (const CodecModel& model = codec_->model(); !model.decoder.empty()) {
        // It overlooks how the error within a decoder's span varies, which is most of a fine
        // code's. That is largest for a vector along the widest directions, whose other error is
        // small.
        const double share = std::clamp(kDecoderDoubtPerRate * rate_of(model), 0.2, 0.5);
        const double lacking = std::max(usual_error_ - error, 0.0);
        doubt = std::max(doubt, share * error) + lacking * lacking / std::max(usual_error_, kTiny);
    }
    return zone_for(error, doubt + 2 * noise);
}

ScoreMap::Zone ScoreMap::exact_zone() const {
    const double gap = copy_score_ - score_if_stored_(copy());
    Zone zone = zones_[zone_count_];
    zone.curve = {copy_score_, gap, anisotropy_};
    zone.copy_gap = gap;
    return zone;
}

void ScoreMap::bound_next_zone() {
    const size_t last = zone_count_ - 1;
    const Zone& outer = zones_[last];
    const double copy = copy_score_ - outer.copy_gap;
    // The raw score that the last zone takes to the copy's true one is about this.
    const double taken = copy_score_ - (in_zone(last, copy) - copy);
    Zone& zone = zones_[zone_count_];
    zone.low = std::min(copy, taken) - outer.doubt;
    zone.high = std::max(copy_score_, taken) + outer.doubt;
    if (last > 0) {
        zone.low = std::max(zone.low, outer.low);
        zone.high = std::min(zone.high, outer.high);
    } else if (codec_->model().shape && centre_noise_ < copy - unrelated_) {
        // Its large error would have every query encoded, but a copy keeps half of its usual lead.
        zone.low = std::max(zone.low, std::min((copy + unrelated_) / 2, taken));
    }
    zone.mapped_low = in_zone(last, zone.low);
    zone.mapped_high = in_zone(last, zone.high);
}

// In a Gaussian model of two vectors whose correlation is `likeness`, that of their errors is
// likeness / (likeness + anisotropy * (1 - likeness)). A kept length stretches what the code does
// hold, which adds to the score the more of it the query shares.
double ScoreMap::on_curve(const Curve& curve, double raw) const {
    const double start = curve.top - curve.gap;
    const double span = std::max({start - unrelated_, curve.gap / 16, kTiny});
    const double likeness = std::clamp(1 - (start - raw) / span, least_likeness_, 1.0);
    const double size = std::fabs(likeness);
    const double shared = likeness / (size + curve.anisotropy * (1 - size));
    // No more than keeps the slope above a half.
    const double stretch = codec_->model().shape ? 0 : span / std::max(2 * curve.gap, span);
    return raw + curve.gap * (shared - stretch * (likeness - shared));
}

double ScoreMap::in_zone(size_t number, double raw) const {
    const Zone& zone = zones_[number];
    if (number == 0) {
        return on_curve(zone.curve, raw);
    }
    // Above the query's own code, or if that scores too high, a score moves no more than the order
    // needs.
    const double past = raw - (copy_score_ - zone.copy_gap);
    const double line = copy_score_ + kJoinSlope * past;
    double mapped = line;
    if (number + 1 < most_zones_ || (past < 0 && zone.copy_gap > 0)) {
        mapped = on_curve(zone.curve, raw);
    } else if (past != 0) {
        const double outer = in_zone(number - 1, raw);
        mapped = past > 0 ? std::max(line, outer) : std::min(line, outer);
    }
    return std::min(std::max(mapped, zone.mapped_low + kJoinSlope * (raw - zone.low)),
                    zone.mapped_high - kJoinSlope * (zone.high - raw));
}

float ScoreMap::operator()(float raw) {
    if (zone_count_ == 0 || !std::isfinite(raw)) {
        return raw;
    }
    size_t zone = 0;
    while (zone + 1 < most_zones_ && raw > zones_[zone + 1].low && raw < zones_[zone + 1].high) {
        if (++zone == zone_count_) {
            const bool is_last = zone + 1 == most_zones_;
            zones_[zone] = is_last ? exact_zone() : rough_zone();
            ++zone_count_;
            if (!is_last) {
                bound_next_zone();
            }
        }
    }
    return saturated(in_zone(zone, raw));
}

float ScoreMap::raw_near_copy() const {
    constexpr double kGaps = 4;
    return zone_count_ > 0 ? saturated(copy_score_ - kGaps * zones_[0].copy_gap) : HUGE_VALF;
}

float ScoreMap::raw_below(float score) {
    if (zone_count_ == 0 || !std::isfinite(score)) {
        return score;
    }
    const auto is_below = [&](double raw) { return (*this)(saturated(raw)) <= score; };
    // In small steps from the score itself, which enter no zone without need.
    double step = std::max({zones_[0].curve.gap / 8, 0x1p-20 * std::fabs(score), 0x1p-140});
    double low = score - zones_[0].curve.gap;
    while (!is_below(low)) {
        if (low < std::numeric_limits<float>::lowest()) {
            return -HUGE_VALF;
        }
        low -= step;
        step *= 2;
    }
    while (low < std::numeric_limits<float>::max() && is_below(low + step)) {
        low += step;
        step *= 2;
    }
    for (int halving = 0; halving < 6; ++halving) {
        step /= 2;
        low += is_below(low + step) ? step : 0;
    }
    return saturated(low);
}

float ScoreMap::raw_surely_below(float score) {
    if (codec_ == nullptr || !std::isfinite(score)) {
        return score;
    }
    // The squared error of a vector near the query, and that of any of the longest vectors.
    const CodecModel& model = codec_->model();
    const double own = std::fabs(copy_score_ - score_if_stored_(copy())) /
                       std::max(gap_per_error_, kTiny) * offset_square_;
    const double far = std::max<double>(model.profile.high_length * model.profile.high_length,
                                        is_l2_ ? 0 : offset_square_);
    const double near_error = 1.5 * std::max(own, usual_error_ * offset_square_);
    const double error = std::max(near_error, usual_error_ * far);
    // Only the query's difference from a vector meets the error at random.
    const double square = dot(query_.x, query_.x, model.d);
    const double difference = is_l2_ ? 4 * std::max<double>(-score, 0)
                              : model.radius > 0
                                  ? 2 * std::max(copy_score_ - score, 0.0) / copy_scale_
                                  : square;
    const double noise = std::sqrt(difference * error / error_directions(model));
    const double gap = is_l2_ ? near_error : error / 2 / copy_scale_;
    return saturated(score - gap - kSureSigmas * noise - zones_[0].doubt / 12);
}

}  // namespace faiss_bebr
