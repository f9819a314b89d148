#include "faiss_bebr/codec/codec_model.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "faiss_bebr/base/checksum.h"
#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/random.h"
#include "faiss_bebr/codec/spec.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

namespace {

void expect(bool condition, const char* fault) {
    require(condition, "the codec is corrupted: ", fault);
}

bool all_finite(const std::vector<Half>& values) {
    return std::all_of(values.begin(), values.end(), is_finite);
}

void validate_runs(const CodecModel& model) {
    const size_t m = model.axis_count();
    expect(m <= model.nbits, "it has more axes than bits");
    std::vector<float> last_weight(m);
    std::vector<uint8_t> planes(m);
    size_t bits = 0;
    for (const BitRun& run : model.runs) {
        bits += run.count;
        expect(run.count > 0 && bits <= model.nbits, "its runs do not fit its bits");
        expect(size_t{run.first_axis} + run.count <= m, "a run lies outside its axes");
        expect(run.weight > 0x1p-40F && run.weight < 0x1p20F, "a run's weight is out of range");
        for (size_t axis = run.first_axis; axis < size_t{run.first_axis} + run.count; ++axis) {
            expect(planes[axis] == 0 || 2 * run.weight == last_weight[axis],
                   "the weights of an axis do not halve");
            expect(++planes[axis] <= kMaxPlanes, "an axis has too many planes");
            last_weight[axis] = run.weight;
        }
    }
    expect(std::count(planes.begin(), planes.end(), 0) == 0, "an axis has no plane");
}

void validate_shape(const CodecModel& model) {
    const QueryShape& shape = *model.shape;
    const size_t m = model.axis_count();
    expect(model.length_rule == LengthRule::Free && !model.axes.empty() && model.planes == 0 &&
               !model.centre_gain && !model.unbiased && shape.encoder.size() == m * model.d &&
               shape.encoder_scales.size() == m && shape.slopes.size() == m &&
               shape.mean_query.size() == model.d,
           "its shape does not fit it");
    const auto largest = [](const std::vector<float>& values) {
        return kernels().max_abs(values.data(), values.size());
    };
    int exponent = 0;
    expect(all_finite(shape.encoder) && largest(shape.encoder_scales) <= 16 &&
               std::isfinite(largest(shape.slopes)) &&
               largest(shape.mean_query) <= 4 * kMaxCoordinate && shape.longest > 0x1p-20F &&
               shape.longest < 0x1p40F && std::frexp(shape.longest, &exponent) == 0.5F,
           "its shape holds a number that is out of range");
}

}  // namespace

void CodecModel::validate() const {
    expect(d >= 1 && d <= kMaxDimension, "its dimension is out of range");
    expect(nbits >= 8 && nbits <= kMaxBits && nbits % 8 == 0, "its bit count is out of range");
    expect(planes <= kMaxUniformPlanes, "it has too many planes");
    expect(centre.size() == d && axes.size() % d == 0, "its centre or axes have the wrong size");
    expect(length_rule <= LengthRule::Free && sphere_rule <= SphereRule::OwnLength,
           "its length rule is unknown");
    expect(length_rule != LengthRule::Cosine || !(centre_gain || unbiased),
           "its factors do not suit its length rule");
    expect(length_rule != LengthRule::Free || axis_count() <= d,
           "it has more axes than dimensions");
    expect(head_bytes <= nbits / 8, "its head is longer than its code");
    const auto in_range = [](float value) { return std::fabs(value) <= 4 * kMaxCoordinate; };
    const auto is_size = [](float value) { return std::isfinite(value) && value >= 0; };
    expect(std::all_of(centre.begin(), centre.end(), in_range) && all_finite(axes) &&
               all_finite(decoder) && is_size(radius) && is_size(typical_error) &&
               is_size(tail_sigmas) && is_size(usual_scale) && usual_scale > 0 &&
               is_size(tolerance),
           "it holds a number that is out of range");
    if (decoder.empty()) {
        validate_runs(*this);
    } else {
        expect(decoder.size() == nbits * d && nbits <= FlipSearch::kMaxBits && axes.empty() &&
                   runs.empty() && planes == 0 && length_rule == LengthRule::Kept,
               "its decoder does not fit it");
    }
    if (shape) {
        validate_shape(*this);
    }
}

uint64_t CodecModel::fingerprint() const {
    uint64_t hash = mix_bits(d << 32 | nbits << 8 | (unbiased ? 32 : 0) | (centre_gain ? 16 : 0) |
                             static_cast<uint64_t>(length_rule));
    const auto add = [&](const auto& values) {
        const size_t size = values.size() * sizeof(values[0]);
        hash = mix_bits(hash + (uint64_t{crc32c(values.data(), size)} << 32 ^ size));
    };
    add(centre);
    add(axes);
    add(runs);
    add(decoder);
    if (shape) {
        add(std::array{shape->longest});
    }
    return lineage == 0 ? hash : mix_bits(hash ^ lineage);
}

}  // namespace faiss_bebr
