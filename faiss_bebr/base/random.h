#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace faiss_bebr {

/// Scrambles a number so that every bit of the result depends on every bit of it (SplitMix64).
constexpr uint64_t mix_bits(uint64_t z) {
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ULL;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebULL;
    return z ^ (z >> 31);
}

/// A seeded generator. The standard distributions differ between C++ libraries; these do not.
class Random {
public:
    explicit Random(uint64_t seed) : state_(seed) {}

    /// Random(state()) continues the sequence.
    uint64_t state() const { return state_; }

    uint64_t next() { return mix_bits(state_ += 0x9e3779b97f4a7c15ULL); }
    /// In [0, n).
    size_t below(size_t n) { return next() % n; }
    /// In (0, 1).
    double uniform() { return (static_cast<double>(next() >> 12) + 0.5) * 0x1p-52; }
    float normal() {
        const double radius = std::sqrt(-2 * std::log(uniform()));
        return static_cast<float>(radius * std::cos(6.283185307179586 * uniform()));
    }

    /// min(count, n) different numbers below n, in increasing order.
    std::vector<size_t> sample(size_t n, size_t count);

private:
    uint64_t state_;
};

}  // namespace faiss_bebr
