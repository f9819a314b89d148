#include "faiss_bebr/base/half.h"

#include <algorithm>
#include <cmath>

#include "faiss_bebr/base/span.h"

namespace faiss_bebr {

namespace {

constexpr uint32_t kSign = 0x8000;
constexpr uint32_t kSmallestNormal = 0x400;
constexpr int kDroppedBits = 13;
constexpr uint32_t kExponentShift = (127U - 15U) << 23;

}  // namespace

Half to_half(float value) {
    const uint32_t sign = std::signbit(value) ? kSign : 0;
    const float size = std::fmin(std::fabs(value), 65504.0F);
    if (size < 0x1p-14F) {
        return sign | static_cast<uint32_t>(std::lrint(size * 0x1p24F));
    }
    const uint32_t bits = load_unaligned<uint32_t>(&size) - kExponentShift;
    return sign | ((bits + (1U << (kDroppedBits - 1))) >> kDroppedBits);
}

float to_float(Half half) {
    const uint32_t size = half & ~kSign;
    const uint32_t bits = (size << kDroppedBits) + kExponentShift;
    const float value =
        size < kSmallestNormal ? static_cast<float>(size) * 0x1p-24F : load_unaligned<float>(&bits);
    return (half & kSign) != 0 ? -value : value;
}

std::vector<Half> to_halves(const std::vector<float>& values) {
    std::vector<Half> halves(values.size());
    std::transform(values.begin(), values.end(), halves.begin(), to_half);
    return halves;
}

std::vector<float> to_floats(const std::vector<Half>& halves) {
    std::vector<float> values(halves.size());
    std::transform(halves.begin(), halves.end(), values.begin(), to_float);
    return values;
}

}  // namespace faiss_bebr
