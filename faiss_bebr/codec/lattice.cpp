#include "faiss_bebr/codec/lattice.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/base/span.h"
#include "faiss_bebr/codec/factor.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

namespace {

// The best uniform quantizers of a normal value (Max, 1960), by planes. Past the table each plane
// multiplies them by nearly constant factors.
constexpr std::array<float, 9> kSteps = {0,       1.596F,  0.9957F, 0.586F, 0.3352F,
                                         0.1881F, 0.1041F, 0.0569F, 0.0308F};
constexpr std::array<float, 9> kErrors = {1,       0.3634F,  0.1188F, 0.03744F, 0.01154F,
                                          0.0035F, 0.00104F, 0.0003F, 0.000088F};

float extended(const std::array<float, 9>& table, size_t planes, float factor) {
    const size_t known = std::min(planes, table.size() - 1);
    return table[known] * std::pow(factor, static_cast<float>(planes - known));
}

/// The search for a stretch goes this far each way, as a share.
/// The `encoding` benchmark sets it.
constexpr float kStretchRange = 0.25F;
/// An axis of so many planes is fine enough that a value beyond its range would be most of the
/// error.
constexpr int32_t kFinePlanes = 5;

}  // namespace

float normal_step(size_t planes) {
    return extended(kSteps, planes, 0.54F);
}

float normal_error(size_t planes) {
    return extended(kErrors, planes, 0.29F);
}

Lattice::Lattice(const CodecModel& model)
    : axis_count_(model.axis_count()),
      sign_bytes_(model.nbits / 8),
      runs_(model.runs),
      steps_(round_up(axis_count_, kSumLanes)),
      inverse_steps_(steps_.size()),
      tops_(steps_.size()),
      inverse_deviations_(steps_.size()),
      planes_(steps_.size()) {
    for (const BitRun& run : runs_) {
        for (size_t axis = run.first_axis; axis < run.first_axis + run.count; ++axis) {
            steps_[axis] = 2 * run.weight;
            ++planes_[axis];
        }
    }
    for (size_t axis = 0; axis < axis_count_; ++axis) {
        const size_t planes = planes_[axis];
        inverse_steps_[axis] = 1 / steps_[axis];
        tops_[axis] = static_cast<float>((1U << (planes - 1)) - 1);
        one_plane_ = one_plane_ && planes == 1;
        const float deviation = steps_[axis] / normal_step(planes);
        inverse_deviations_[axis] = 1 / deviation;
        const float top = (tops_[axis] + 0.5F) * steps_[axis];
        nominal_length_ += deviation * deviation;
        max_length_ += top * top;
    }
    nominal_length_ = std::sqrt(nominal_length_);
    max_length_ = std::sqrt(max_length_);
}

float Lattice::plain_stretch(const float* coordinates) const {
    const float length = std::sqrt(dot(coordinates, coordinates, axis_count_));
    return length > 0x1p-30F ? nominal_length_ / length : 1;
}

float Lattice::best_stretch(const float* coordinates, int effort) const {
    return effort == 0 || one_plane_ ? plain_stretch(coordinates)
                                     : search_stretch(coordinates, 2 << effort).factor;
}

double Lattice::kept_square(const float* coordinates) const {
    return search_stretch(coordinates, one_plane_ ? 0 : 1).kept_square;
}

Lattice::Stretch Lattice::search_stretch(const float* coordinates, int each_way) const {
    const float plain = plain_stretch(coordinates);
    Scratch<float> sizes(steps_.size(), 0);
    std::transform(coordinates, coordinates + axis_count_, sizes.begin(),
                   [](float value) { return std::fabs(value); });
    const Grids grids{steps_.size(), steps_.data(), inverse_steps_.data(), tops_.data()};
    Stretch best{plain, 0};
    for (int i = 0; i <= 2 * each_way; ++i) {
        // Outwards from the plain one, which wins where many planes leave only rounding to choose.
        const int distance = (i + 1) / 2;
        const float factor = 1 + kStretchRange * static_cast<float>(distance) /
                                     static_cast<float>(std::max(each_way, 1));
        const float stretch = i % 2 == 0 ? plain * factor : plain / factor;
        const LevelFit fit = kernels().fit_levels(grids, sizes.data(), stretch);
        const double projection = double{fit.product} * fit.product / fit.energy;
        if (projection > best.kept_square * (1 + 1e-6)) {
            best = {stretch, projection};
        }
    }
    return best;
}

float Lattice::squared_error(const float* sizes, float scale) const {
    using FourInts = int32_t __attribute__((vector_size(16)));
    FourFloats sums = {};
    for (size_t axis = 0; axis < steps_.size(); axis += 4) {
        const auto size = load_unaligned<FourFloats>(sizes + axis);
        const auto top = load_unaligned<FourFloats>(&tops_[axis]);
        const FourFloats exact =
            size * (1 / scale) * load_unaligned<FourFloats>(&inverse_steps_[axis]);
        const auto cell = __builtin_convertvector(
            __builtin_convertvector(exact < top ? exact : top, FourInts), FourFloats);
        const FourFloats error =
            size - (cell + 0.5F) * load_unaligned<FourFloats>(&steps_[axis]) * scale;
        sums += error * error;
    }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

float Lattice::best_scale(const float* coordinates, float usual_scale, int effort) const {
    Scratch<float> sizes(steps_.size(), 0);
    double whitened = 0;
    float covering = 0;
    for (size_t axis = 0; axis < axis_count_; ++axis) {
        sizes[axis] = std::fabs(coordinates[axis]);
        const double deviations = double{sizes[axis]} * inverse_deviations_[axis];
        whitened += deviations * deviations;
        if (planes_[axis] >= kFinePlanes) {
            covering = std::max(covering, sizes[axis] * inverse_steps_[axis] / (tops_[axis] + 1));
        }
    }
    float best = usual_scale;
    float least = squared_error(sizes.data(), best);
    const auto try_around = [&](float scale, int below, int above) {
        constexpr int64_t kNextScale = int64_t{kNormMask} + 1;
        for (int step = -below; step <= above; ++step) {
            const int64_t word =
                std::clamp<int64_t>(pack_scale_norm(scale, 0) + step * kNextScale, 0, UINT32_MAX);
            const float candidate = Factor(word, FactorLayout::ScaleNorm).scale;
            if (const float error = squared_error(sizes.data(), candidate); error < least) {
                least = error;
                best = candidate;
            }
        }
    };
    const auto plain = static_cast<float>(std::sqrt(whitened / static_cast<double>(axis_count_)));
    try_around(plain, 3 * effort, 3 * effort);
    try_around(covering, 0, 1 + effort);
    return best;
}

void Lattice::round(const float* coordinates, float stretch, uint8_t* signs) const {
    // Each level's number, with its first plane in the top bit.
    Scratch<uint32_t> storage(axis_count_);
    uint32_t* const numbers = storage.data();
    for (size_t axis = 0; axis < axis_count_; ++axis) {
        const auto cell = static_cast<uint32_t>(
            std::min(tops_[axis], std::fabs(coordinates[axis]) * stretch * inverse_steps_[axis]));
        const uint32_t above = 0x80000000U | cell << (32 - planes_[axis]);
        numbers[axis] = above ^ (static_cast<uint32_t>(coordinates[axis] > 0) - 1);
    }
    std::fill_n(signs, sign_bytes_, 0);
    size_t bit = 0;
    uint32_t byte = 0;
    for (const BitRun& run : runs_) {
        for (size_t axis = run.first_axis, end = axis + run.count; axis < end; ++axis) {
            byte |= (numbers[axis] >> 31) << (bit % 8);
            numbers[axis] <<= 1;
            signs[bit / 8] = byte;
            byte = ++bit % 8 == 0 ? 0 : byte;
        }
    }
}

}  // namespace faiss_bebr
