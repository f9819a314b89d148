#include <algorithm>
#include <cmath>
#include <numeric>
#include <queue>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/precise.h"
#include "faiss_bebr/base/span.h"
#include "faiss_bebr/codec/fit_steps.h"
#include "faiss_bebr/codec/lattice.h"
#include "faiss_bebr/codec/outliers.h"
#include "faiss_bebr/codec/spec.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

namespace {

// Recall in the `flat` benchmark, against time in `build`, sets these constants.

/// The widest set of axes that is rotated as one; an SVD's cost grows with the cube.
constexpr size_t kMostRotatedAxes = 512;
constexpr size_t kMostRotationRows = 16384;
constexpr int kRotationRounds = 16;

/// Half of it is a weight that a model may still have, however empty a direction is.
constexpr float kLeastStep = 0x1p-38F;

/// An axis that is favored less would not gain a whole plane.
constexpr double kLeastFavor = 16;

/// Consecutive axes with the same number of planes.
struct Group {
    size_t first;
    size_t count;
    size_t planes;
};

/// Greedy bit allocation, as in transform coding: gives each bit to the direction where it removes
/// the most error from a score.
std::vector<size_t> share_out_planes(const std::vector<float>& variances, size_t nbits,
                                     const Allotment& allotment) {
    std::vector<size_t> planes(variances.size());
    const auto gain = [&](size_t axis) {
        return std::pow(double{variances[axis]}, allotment.variance_power) *
               (axis == allotment.favored_axis ? allotment.favor : 1) *
               (normal_error(planes[axis]) - normal_error(planes[axis] + 1));
    };
    // Of equal gains the earlier axis wins, so that planes never grow along the axes.
    std::priority_queue<std::pair<double, int64_t>> offers;
    for (size_t axis = 0; axis < planes.size(); ++axis) {
        offers.emplace(gain(axis), -static_cast<int64_t>(axis));
    }
    for (size_t bit = 0; bit < nbits && !offers.empty(); ++bit) {
        const int64_t key = offers.top().second;
        offers.pop();
        if (++planes[-key] < allotment.most_planes) {
            offers.emplace(gain(-key), key);
        }
    }
    planes.erase(std::find(planes.begin(), planes.end(), 0), planes.end());
    return planes;
}

std::vector<Group> groups_of(const std::vector<size_t>& planes) {
    std::vector<Group> groups;
    for (size_t axis = 0; axis < planes.size(); ++axis) {
        if (groups.empty() || groups.back().planes != planes[axis]) {
            groups.push_back({axis, 0, planes[axis]});
        }
        ++groups.back().count;
    }
    return groups;
}

void round_to_levels(Matrix& coordinates, size_t planes, float step) {
    const auto top = static_cast<float>((1U << (planes - 1)) - 1);
    const float inverse = 1 / step;
    for (float& value : coordinates.values) {
        const auto cell = static_cast<int>(std::min(std::fabs(value) * inverse, top));
        value = std::copysign((static_cast<float>(cell) + 0.5F) * step, value);
    }
}

/// Rotates the axes so that they share the variance evenly and the data lies near their levels,
/// by rounding and solving for the rotation in turn: iterative quantization (ITQ; Gong and
/// Lazebnik, 2011).
Matrix rotated(const Matrix& axes, Rows directions, size_t planes, float step, Random& random) {
    const size_t count = axes.rows;
    Matrix rotation = orthonormal_rows(random_normal(count, count, random), count);
    // Fine levels are near wherever the data is, and few rows would only be memorised.
    if (count > 1 && planes <= 2 && directions.rows >= 16 * count) {
        const Matrix coordinates = times_transposed(directions, axes);
        for (int round = 0; round < kRotationRounds; ++round) {
            check_interrupt();
            Matrix levels = times_transposed(coordinates, rotation);
            round_to_levels(levels, planes, step);
            rotation = nearest_orthogonal(transposed_times(levels, coordinates));
        }
    }
    return times(rotation, axes);
}

/// Rotates a group in place. A wide one is split into interleaved sets, which have like variance.
void rotate_group(Matrix& axes, const Group& group, Rows directions, float step, Random& random) {
    const size_t sets = divide_up(group.count, kMostRotatedAxes);
    for (size_t set = 0; set < sets; ++set) {
        const Rows members(axes.row(group.first + set), divide_up(group.count - set, sets),
                           axes.cols, sets * axes.cols);
        const Matrix turned = rotated(Matrix(members), directions, group.planes, step, random);
        for (size_t i = 0; i < turned.rows; ++i) {
            std::copy_n(turned.row(i), axes.cols, axes.row(group.first + set + i * sets));
        }
    }
}

void add_runs(const Group& group, float step, std::vector<BitRun>& runs) {
    for (size_t plane = 0; plane < group.planes; ++plane) {
        runs.push_back({static_cast<uint32_t>(group.first), static_cast<uint32_t>(group.count),
                        std::ldexp(step, static_cast<int>(group.planes - plane) - 2)});
    }
}

/// A gain undoes an error along the centre by a move along it, which spoils the wide directions
/// that the centre also has. So the part of the centre that lies in narrow directions gets an axis
/// of its own, where an error counts by the rows' variance along the centre.
void favor_centre(const std::vector<float>& centre, Eigen& spectrum, Allotment& allotment) {
    const size_t d = centre.size();
    const size_t count = spectrum.values.size();
    std::vector<double> parts(count);
    double variance = 0;
    double rest = 0;
    for (size_t axis = 0; axis < count; ++axis) {
        parts[axis] = precise_dot(spectrum.vectors.row(axis), centre.data(), d);
        variance += parts[axis] * parts[axis] * spectrum.values[axis];
        rest += parts[axis] * parts[axis];
    }
    const double weight = variance / (rest * rest);
    size_t first = 0;
    for (; first < count && !(weight * rest > kLeastFavor * spectrum.values[first]); ++first) {
        rest -= parts[first] * parts[first];
    }
    if (first == count) {
        return;
    }
    // A Householder reflection of the axes from `first` on turns that one to the centre.
    std::vector<float> mirror(d);
    double own = 0;
    for (size_t axis = first; axis < count; ++axis) {
        own += parts[axis] * parts[axis] * spectrum.values[axis] / rest;
        parts[axis] += axis == first ? std::copysign(std::sqrt(rest), parts[axis]) : 0;
        kernels().add_scaled(static_cast<float>(parts[axis] / std::sqrt(rest)),
                             spectrum.vectors.row(axis), mirror.data(), d, mirror.data());
    }
    const float square = dot(mirror.data(), mirror.data(), d);
    for (size_t axis = first; axis < count; ++axis) {
        float* const row = spectrum.vectors.row(axis);
        kernels().add_scaled(-2 * dot(row, mirror.data(), d) / square, mirror.data(), row, d, row);
    }
    allotment.favored_axis = first;
    // Never less than the next axis, since planes must not grow along the axes.
    allotment.favor = std::max(weight * rest / own,
                               std::pow(spectrum.values[first] / own, allotment.variance_power));
    spectrum.values[first] = static_cast<float>(own);
}

}  // namespace

void fit_frame(Random& random, CodecModel& model) {
    // With orthonormal columns, it keeps inner products.
    const size_t m = model.nbits / model.planes;
    const Matrix frame = transposed(orthonormal_rows(random_normal(model.d, m, random), model.d));
    model.axes = to_halves(frame.values);
    add_runs({0, m, model.planes}, normal_step(model.planes) / std::sqrt(static_cast<float>(m)),
             model.runs);
}

void fit_axes(const Eigen& spectrum, Rows directions, Random& random, CodecModel& model,
              const Allotment& allotment) {
    model.runs.clear();
    const size_t reserved = allotment.reserved_axes;
    const size_t open = spectrum.values.size() - reserved;
    const std::vector<size_t> planes =
        model.planes != 0
            ? std::vector<size_t>(model.nbits / model.planes, model.planes)
            : share_out_planes({spectrum.values.data(), spectrum.values.data() + open},
                               model.nbits - reserved * allotment.reserved_planes, allotment);
    Matrix axes(planes.size() + reserved, model.d);
    std::copy_n(spectrum.vectors.row(0), planes.size() * model.d, axes.row(0));
    std::copy_n(spectrum.vectors.row(open), reserved * model.d, axes.row(planes.size()));
    const Rows some = directions.some_rows(0, std::min<size_t>(directions.rows, kMostRotationRows));
    for (const Group& group : groups_of(planes)) {
        const float* variances = &spectrum.values[group.first];
        const float variance = std::accumulate(variances, variances + group.count, 0.0F) /
                               static_cast<float>(group.count);
        const float step = std::max(normal_step(group.planes) * std::sqrt(variance), kLeastStep);
        rotate_group(axes, group, some, step, random);
        add_runs(group, step, model.runs);
    }
    if (reserved > 0) {
        const Group group{planes.size(), reserved, allotment.reserved_planes};
        rotate_group(axes, group, some.some_rows(0, 0), allotment.reserved_step, random);
        add_runs(group, allotment.reserved_step, model.runs);
    }
    std::stable_sort(model.runs.begin(), model.runs.end(),
                     [](const BitRun& a, const BitRun& b) { return a.weight > b.weight; });
    model.axes = to_halves(axes.values);
}

void fit_free_axes(Matrix offsets, const Eigen& first, double variance_power, Random& random,
                   CodecModel& model, bool for_gains) {
    std::vector<float> sizes(offsets.rows);
    for (size_t i = 0; i < offsets.rows; ++i) {
        sizes[i] = kernels().max_abs(offsets.row(i), model.d);
    }
    model.length_rule = LengthRule::Free;
    model.usual_scale = std::ldexp(1.0F, std::ilogb(std::max(quantile(sizes, 0.9F), kMinSpread)));
    kernels().add_scaled(1 / model.usual_scale, offsets.row(0), nullptr, offsets.values.size(),
                         offsets.row(0));
    Allotment allotment;
    allotment.variance_power = variance_power;
    allotment.most_planes = kMaxPlanes;
    Eigen spectrum = whitened_directions(std::move(offsets), first, random);
    if (for_gains) {
        favor_centre(model.centre, spectrum, allotment);
    }
    fit_axes(spectrum, {nullptr, 0, model.d}, random, model, allotment);
}

}  // namespace faiss_bebr
