#include "training/row_reader.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <limits>
#include <numeric>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/half.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/span.h"
#include "faiss_bebr/simd/kernels.h"
#include "faiss_bebr/towers/rowwise.h"

namespace faiss_bebr::training {
namespace {

/// Sums of squares of smaller values stay within a float.
constexpr float kLargest = 1e15F;

const std::vector<float>& every_half() {
    static const std::vector<float> table = [] {
        std::vector<float> values(size_t{1} << 16);
        for (size_t bits = 0; bits < values.size(); ++bits) {
            const auto half = static_cast<Half>(bits);
            const float other = (bits & 0x3ff) != 0 ? std::numeric_limits<float>::quiet_NaN()
                                                    : std::numeric_limits<float>::infinity();
            values[bits] = is_finite(half) ? to_float(half) : other;
        }
        return values;
    }();
    return table;
}

template <class T, class Convert>
void convert_row(const Embeddings& vectors, size_t row, float* out, const Convert& convert) {
    const char* next =
        static_cast<const char*>(vectors.data) + static_cast<ptrdiff_t>(row) * vectors.row_stride;
    for (size_t j = 0; j < vectors.d; ++j) {
        out[j] =
            convert(load_unaligned<T>(next + static_cast<ptrdiff_t>(j) * vectors.column_stride));
    }
}

}  // namespace

RowReader::RowReader(const Embeddings& vectors, const char* name, size_t width, bool normalizes)
    : vectors_(vectors), name_(name), width_(width), normalizes_(normalizes) {
    require(vectors.n == 0 || vectors.data != nullptr, name, " is null");
    require(!vectors.given() || (vectors.d >= 1 && vectors.d <= kMaxDimension), name,
            " must have between 1 and ", kMaxDimension, " columns, not ", vectors.d);
}

void RowReader::read_row(size_t row, float* out) const {
    if (vectors_.type == Embeddings::Type::Float16) {
        convert_row<Half>(vectors_, row, out,
                          [table = every_half().data()](Half half) { return table[half]; });
    } else if (vectors_.type == Embeddings::Type::Float32) {
        convert_row<float>(vectors_, row, out, [](float value) { return value; });
    } else {
        convert_row<double>(vectors_, row, out, [](double x) { return static_cast<float>(x); });
    }
    if (kernels().max_abs(out, vectors_.d) <= kLargest) {
        return;
    }
    const float* bad =
        std::find_if(out, out + vectors_.d, [](float x) { return !(std::abs(x) <= kLargest); });
    const char* fault = std::isinf(*bad) ? "an infinity" : "a value beyond 1e15";
    fail("row ", row, " of ", name_, " has ", std::isnan(*bad) ? "a NaN" : fault, " in column ",
         bad - out);
}

Matrix RowReader::read(const std::vector<size_t>& rows) const {
    Matrix x(rows.size(), width_);
    parallel_ranges(rows.size(), 256, [&](size_t first, size_t count) {
        for (size_t i = first; i < first + count; ++i) {
            read_row(rows[i], x.row(i));
        }
    });
    if (normalizes_) {
        set_lengths(x, 1);
    }
    return x;
}

uint64_t RowReader::digest() const {
    constexpr size_t kRowsAtOnce = 2048;
    uint64_t hash = mix_bits(size());
    std::vector<size_t> rows;
    for (size_t first = 0; first < size(); first += kRowsAtOnce) {
        rows.resize(std::min(kRowsAtOnce, size() - first));
        std::iota(rows.begin(), rows.end(), first);
        const Matrix x = read(rows);
        hash = mix_bits(hash + hash_bytes(x.row(0), x.values.size() * sizeof(float)));
    }
    return hash;
}

uint64_t hash_bytes(const void* data, size_t size) {
    // Four chains, because each step of one waits for the last.
    using Words = std::array<uint64_t, 4>;
    Words chains = {1, 2, 3, 4};
    for (size_t first = 0; first < size; first += sizeof(Words)) {
        Words words{};
        const char* from = static_cast<const char*>(data) + first;
        if (size - first >= sizeof(Words)) {
            words = load_unaligned<Words>(from);
        } else {
            std::memcpy(words.data(), from, size - first);
        }
        for (size_t i = 0; i < chains.size(); ++i) {
            chains[i] = mix_bits(chains[i] + words[i]);
        }
    }
    return std::accumulate(chains.begin(), chains.end(), uint64_t{size},
                           [](uint64_t hash, uint64_t chain) { return mix_bits(hash + chain); });
}

std::vector<uint64_t> hash_rows(const Matrix& x) {
    std::vector<uint64_t> hashes(x.rows);
    for (size_t i = 0; i < x.rows; ++i) {
        hashes[i] = hash_bytes(x.row(i), x.cols * sizeof(float));
    }
    return hashes;
}

}  // namespace faiss_bebr::training
