#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/base/random.h"

namespace faiss_bebr::benchmarks {

/// Uniform between -1 and 1.
inline std::vector<float> random_floats(size_t n, uint64_t seed) {
    Random random(seed);
    std::vector<float> values(n);
    std::generate(values.begin(), values.end(),
                  [&] { return static_cast<float>(2 * random.uniform() - 1); });
    return values;
}

/// Integers whose bits are random where `mask` has a one, and clear elsewhere.
template <class Integer>
std::vector<Integer> random_bits(size_t n, uint64_t seed, uint64_t mask = ~uint64_t{0}) {
    Random random(seed);
    std::vector<Integer> values(n);
    std::generate(values.begin(), values.end(),
                  [&] { return static_cast<Integer>(random.next() & mask); });
    return values;
}

}  // namespace faiss_bebr::benchmarks
