#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "faiss_bebr/base/span.h"
#include "faiss_bebr/codec/spec.h"
#include "faiss_bebr/scan/code_store.h"

namespace faiss_bebr {

/// Where a further centre is: at the origin plus `step` times a row in nibbles (codec/nibbles.h),
/// or else at some floats.
struct CentrePoint {
    float step = 0;
    /// Four bytes for each eight columns, with the first four columns in their low halves.
    std::vector<uint8_t> nibbles{};
    std::vector<float> floats{};
};

/// The points of the further centres, by number. A query needs its score with every one, which
/// takes as long as reading them. So a point in floats is also held as two bytes a value.
class CentreTable {
public:
    explicit CentreTable(std::vector<float> origin) : origin_(std::move(origin)) {}

    size_t d() const { return origin_.size(); }
    size_t size() const { return squares_.size(); }
    /// The bytes of a point in nibbles.
    static size_t nibble_bytes(size_t d) { return round_up(d, 8) / 2; }
    size_t count_in_floats() const { return exact_.size(); }

    /// A point in nibbles, unless that moves it by more than the root of `most_square`.
    CentrePoint rounded(const float* point, float most_square) const;
    CentrePoint get(CentreNumber number) const;
    /// Writes d floats; the origin for a number that has no point.
    void write(CentreNumber number, float* out) const;
    void write(const CentrePoint& point, float* out) const;
    /// Writes n queries' scores with the points, `stride` apart. A number without one scores as the
    /// origin does, or minus infinity.
    /// @param nearest  receives the number of the point that is nearest to each query
    void write_scores(Metric metric, size_t n, const float* x, float* scores, size_t stride,
                      CentreNumber* nearest) const;

    /// Adds a number, which has no point.
    void append();
    /// Throws unless the point is valid.
    /// @param row_length  the usual distance of its rows from it; 0 if unknown
    void set(CentreNumber number, const CentrePoint& point, float row_length);
    void erase(CentreNumber number);

private:
    /// A point in floats. Its offset from the origin is about step * (high + low / 254).
    struct Exact {
        CentreNumber number;
        float step;
        std::shared_ptr<const std::vector<float>> floats;
    };
    static constexpr uint32_t kRounded = UINT32_MAX;

    size_t columns() const { return round_up(d(), 8); }
    bool holds(CentreNumber number) const {
        return number < size() && squares_[number] < HUGE_VALF;
    }
    void read_nibbles(CentreNumber number, uint8_t* out) const;
    void write_rounded(float step, const uint8_t* nibbles, float* out) const;
    void keep_exact(size_t place);
    /// Writes the products of n vectors with the offsets, and the unit to which each was rounded.
    void write_products(size_t n, const float* x, float* products, size_t stride,
                        float* units) const;

    std::vector<float> origin_;
    // By number
    AlignedVector<uint8_t> nibbles_;  ///< up to the last point that is in nibbles
    std::vector<float> steps_;        ///< 0 for the others; padded to whole panels
    std::vector<float> squares_;      ///< of the offsets; an infinity if there is no point
    std::vector<float> origin_products_;
    std::vector<uint32_t> places_;  ///< in exact_
    size_t first_rounded_ = SIZE_MAX;

    std::vector<Exact> exact_;
    AlignedVector<int8_t>
        exact_bytes_;    ///< the high and the low row of each, as short_dots takes them
    float longest_ = 0;  ///< of the offsets
    /// Those that lie so far out, beside their rows, that products must be taken in floats.
    std::vector<CentreNumber> far_;
};

/// Where the largest of n values is; 0 if none is finite.
CentreNumber place_of_best(const float* values, size_t n);

}  // namespace faiss_bebr
