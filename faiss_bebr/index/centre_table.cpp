#include "faiss_bebr/index/centre_table.h"

#include <algorithm>
#include <cstring>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/codec/nibbles.h"
#include "faiss_bebr/index/result_handler.h"
#include "faiss_bebr/scan/score.h"
#include "faiss_bebr/simd/panels.h"

namespace faiss_bebr {

namespace {

constexpr float kLowSteps = 2 * INT8_MAX;
/// A point is far if its offset is so many times those of its rows.
constexpr float kFarFactor = 64;
/// A distance is taken in floats if its error could be over this share of it.
constexpr float kTolerance = 0x1p-12F;
/// The bytes of a point in nibbles that lie together.
constexpr size_t kRun = 4;

}  // namespace

CentreNumber place_of_best(const float* values, size_t n) {
    const float best = kernels().kth_largest(values, n, 1);
    Scratch<uint32_t> places(n);
    return best > -HUGE_VALF && kernels().at_least(values, n, best, places.data()) > 0 ? places[0]
                                                                                       : 0;
}

void CentreTable::read_nibbles(CentreNumber number, uint8_t* out) const {
    const uint8_t* const first = &nibbles_[panel_offset(number, columns() / 2, kRun)];
    for (size_t at = 0, end = columns() / 2; at < end; at += kRun) {
        std::memcpy(out + at, first + at * kPanelRows, kRun);
    }
}

void CentreTable::write_rounded(float step, const uint8_t* nibbles, float* out) const {
    using FourInts = int32_t __attribute__((vector_size(16)));
    Scratch<float> odd(columns());
    float* const values = odd.data();
    for (size_t at = 0, end = columns() / 2; at < end; at += kRun) {
        const FourInts bytes = {nibbles[at], nibbles[at + 1], nibbles[at + 2], nibbles[at + 3]};
        store_unaligned(values + 2 * at,
                        __builtin_convertvector(2 * (bytes & 15) - kLargestNibble, FourFloats));
        store_unaligned(values + 2 * at + kRun,
                        __builtin_convertvector(2 * (bytes >> 4) - kLargestNibble, FourFloats));
    }
    kernels().add_scaled(step, values, origin_.data(), d(), out);
}

CentrePoint CentreTable::rounded(const float* point, float most_square) const {
    Scratch<float> offset(d());
    kernels().add_scaled(-1, origin_.data(), point, d(), offset.data());
    if (const float largest = kernels().max_abs(offset.data(), d()); largest > 0x1p-60F) {
        Scratch<float> odd(d());
        round_to_odd(offset.data(), d(), largest, odd.data());
        CentrePoint result{dot(offset.data(), odd.data(), d()) / dot(odd.data(), odd.data(), d()),
                           std::vector<uint8_t>(nibble_bytes(d()))};
        for (size_t i = 0; i < d(); ++i) {
            result.nibbles[i / 8 * kRun + i % kRun] |=
                (static_cast<int>(odd[i]) + kLargestNibble) / 2 << (i & kRun);
        }
        write_rounded(result.step, result.nibbles.data(), offset.data());
        if (kernels().squared_distance(offset.data(), point, d()) <= most_square) {
            return result;
        }
    }
    return {0, {}, {point, point + d()}};
}

CentrePoint CentreTable::get(CentreNumber number) const {
    if (!holds(number)) {
        return {};
    }
    if (places_[number] != kRounded) {
        return {0, {}, *exact_[places_[number]].floats};
    }
    CentrePoint point{steps_[number], std::vector<uint8_t>(nibble_bytes(d()))};
    read_nibbles(number, point.nibbles.data());
    return point;
}

void CentreTable::write(CentreNumber number, float* out) const {
    if (!holds(number) || places_[number] != kRounded) {
        std::copy_n(holds(number) ? exact_[places_[number]].floats->data() : origin_.data(), d(),
                    out);
        return;
    }
    Scratch<uint8_t> nibbles(nibble_bytes(d()));
    read_nibbles(number, nibbles.data());
    write_rounded(steps_[number], nibbles.data(), out);
}

void CentreTable::write(const CentrePoint& point, float* out) const {
    if (point.floats.empty()) {
        write_rounded(point.step, point.nibbles.data(), out);
    }
    std::copy(point.floats.begin(), point.floats.end(), out);
}

void CentreTable::write_products(size_t n, const float* x, float* products, size_t stride,
                                 float* units) const {
    // The largest value with which no sum can overflow.
    const size_t most = INT32_MAX / ((INT8_MAX + 1) * d());
    const float top = std::min(kLargestSplit, static_cast<float>(most));
    Scratch<int16_t> rounded(n * columns(), 0);
    for (size_t i = 0; i < n; ++i) {
        units[i] = round_to_shorts(x + i * d(), d(), top, &rounded[i * columns()]);
    }
    const size_t end = nibbles_.size() / nibble_bytes(d());
    const size_t first = std::min(first_rounded_ / kPanelRows * kPanelRows, end);
    NibbleRows{nibbles_.data() + first * nibble_bytes(d()), end - first, columns()}.sum(
        n, rounded.data(), stride, products + first);
    const size_t exact_rows = round_up(2 * exact_.size(), kPanelRows);
    Scratch<float> sums(n * exact_rows);
    kernels().short_dots(rounded.data(), n, exact_bytes_.data(), exact_rows / kPanelRows,
                         columns() / 2, sums.data());
    const float* const steps = steps_.data();
    for (size_t i = 0; i < n; ++i) {
        float* const own = products + i * stride;
        const float unit = units[i];
        std::fill(own, own + first, 0.0F);
        for (size_t at = first; at < end; at += 4) {
            store_unaligned(own + at, load_unaligned<FourFloats>(own + at) * unit *
                                          load_unaligned<FourFloats>(steps + at));
        }
        std::fill(own + end, own + stride, 0.0F);
        const float* sum = sums.data() + i * exact_rows;
        for (const Exact& point : exact_) {
            own[point.number] = (sum[0] + sum[1] * (1 / kLowSteps)) * unit * point.step;
            sum += 2;
        }
    }
}

void CentreTable::write_scores(Metric metric, size_t n, const float* x, float* scores,
                               size_t stride, CentreNumber* nearest) const {
    const Kernels& simd = kernels();
    const bool is_l2 = metric == Metric::L2;
    Scratch<float> offsets(n * d());
    for (size_t i = 0; i < n; ++i) {
        simd.add_scaled(is_l2 ? -1 : 0, origin_.data(), x + i * d(), d(), &offsets[i * d()]);
    }
    Scratch<float> products(n * steps_.size());
    Scratch<float> units(n);
    write_products(n, offsets.data(), products.data(), steps_.size(), units.data());
    Scratch<CentreNumber> doubtful(is_l2 ? size() : 0);
    for (size_t i = 0; i < n; ++i) {
        const float* const query = x + i * d();
        float* const own = &products[i * steps_.size()];
        float* const out = scores + i * stride;
        const float common = exact_score(metric, query, origin_.data(), d());
        for (size_t at = 0, end = size() / 4 * 4; at < end; at += 4) {
            store_unaligned(out + at, FourFloats{} + common);
        }
        std::fill(out + size() / 4 * 4, out + size(), common);
        simd.add_scaled(is_l2 ? 2 : 1, own, out, size(), out);
        size_t count = far_.size();
        if (is_l2) {
            simd.add_scaled(-1, squares_.data(), out, size(), out);
            // Twice five deviations of the query's rounding, and the rounding of the three terms.
            const float error =
                3 * units[i] * longest_ + FloatQuery::kFloatError * (longest_ * longest_ - common);
            count = simd.at_least(out, size(), -error / kTolerance, doubtful.data());
        } else {
            // What is left then ranks the points as their distances do.
            simd.add_scaled(-1, origin_products_.data(), own, size(), own);
            simd.add_scaled(-0.5F, squares_.data(), own, size(), own);
        }
        float* const point = &offsets[i * d()];
        std::for_each_n(is_l2 ? doubtful.data() : far_.data(), count, [&](CentreNumber number) {
            write(number, point);
            out[number] = exact_score(metric, query, point, d());
        });
        nearest[i] = place_of_best(is_l2 ? out : own, size());
    }
}

void CentreTable::append() {
    squares_.push_back(HUGE_VALF);
    origin_products_.push_back(0);
    places_.push_back(kRounded);
    steps_.resize(round_up(size(), kPanelRows));
}

void CentreTable::keep_exact(size_t place) {
    Exact& point = exact_[place];
    Scratch<float> offset(d());
    kernels().add_scaled(-1, origin_.data(), point.floats->data(), d(), offset.data());
    point.step = std::max(kernels().max_abs(offset.data(), d()), 0x1p-100F) / INT8_MAX;
    exact_bytes_.resize(round_up(2 * exact_.size(), kPanelRows) * columns());
    Scratch<int8_t> bytes(columns(), 0);
    kernels().round_to_bytes(offset.data(), d(), 1 / point.step, bytes.data());
    pack_bytes<2>(2 * place, bytes.data(), columns(), exact_bytes_.data());
    for (size_t i = 0; i < d(); ++i) {
        offset[i] = std::clamp(offset[i] / point.step - static_cast<float>(bytes[i]), -0.5F, 0.5F);
    }
    kernels().round_to_bytes(offset.data(), d(), kLowSteps, bytes.data());
    pack_bytes<2>(2 * place + 1, bytes.data(), columns(), exact_bytes_.data());
    places_[point.number] = static_cast<uint32_t>(place);
}

void CentreTable::set(CentreNumber number, const CentrePoint& point, float row_length) {
    const bool in_floats = !point.floats.empty();
    const float largest = in_floats ? kernels().max_abs(point.floats.data(), point.floats.size())
                                    : point.step * kLargestNibble;
    require((in_floats ? point.floats.size() == d() : point.nibbles.size() == nibble_bytes(d())) &&
                largest >= 0 && largest <= 8 * kMaxCoordinate,
            "the index is corrupted: one of its further centres does not fit it");
    Scratch<float> offset(d());
    write(point, offset.data());
    if (in_floats) {
        exact_.push_back({number, 0, std::make_shared<const std::vector<float>>(point.floats)});
        keep_exact(exact_.size() - 1);
    } else {
        nibbles_.resize(
            std::max(nibbles_.size(), round_up(number + 1, kPanelRows) * nibble_bytes(d())));
        uint8_t* const first = &nibbles_[panel_offset(number, nibble_bytes(d()), kRun)];
        for (size_t at = 0; at < point.nibbles.size(); at += kRun) {
            std::memcpy(first + at * kPanelRows, &point.nibbles[at], kRun);
        }
        steps_[number] = point.step;
        first_rounded_ = std::min<size_t>(first_rounded_, number);
    }
    kernels().add_scaled(-1, origin_.data(), offset.data(), d(), offset.data());
    squares_[number] = dot(offset.data(), offset.data(), d());
    origin_products_[number] = dot(offset.data(), origin_.data(), d());
    const float length = std::sqrt(squares_[number]);
    longest_ = std::max(longest_, length);
    if (row_length > 0 && length > kFarFactor * row_length) {
        far_.push_back(number);
    }
}

void CentreTable::erase(CentreNumber number) {
    if (const uint32_t place = std::exchange(places_[number], kRounded); place != kRounded) {
        std::swap(exact_[place], exact_.back());
        exact_.pop_back();
        if (place < exact_.size()) {
            keep_exact(place);
        }
    }
    far_.erase(std::remove(far_.begin(), far_.end(), number), far_.end());
    steps_[number] = 0;
    origin_products_[number] = 0;
    // Results must not depend on a point that has gone, since a file lacks it.
    if (std::sqrt(std::exchange(squares_[number], HUGE_VALF)) == longest_) {
        longest_ = 0;
        for (const float square : squares_) {
            longest_ = square < HUGE_VALF ? std::max(longest_, std::sqrt(square)) : longest_;
        }
    }
}

}  // namespace faiss_bebr
