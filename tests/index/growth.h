#pragma once

// For the tests of indexes that grow, change their structure or meet new sources.

#include <faiss/impl/io.h>

#include <memory>
#include <vector>

#include "faiss_bebr/adapter/translate.h"
#include "faiss_bebr/faiss_bebr.h"
#include "faiss_bebr/index/further_centres.h"
#include "tests/codec/data.h"

namespace faiss_bebr::testing {

constexpr int kGrowthD = 16;

/// Rows around 40 random centres, one centre after another. Every seed has the same centres.
inline Matrix topic_rows(size_t n, uint64_t seed) {
    Random shape(7);
    const Matrix centres = random_normal(40, kGrowthD, shape);
    Random random(seed);
    Matrix rows = random_normal(n, kGrowthD, random);
    for (size_t i = 0; i < n; ++i) {
        kernels().add_scaled(0.4F, rows.row(i), centres.row(i * centres.rows / n), kGrowthD,
                             rows.row(i));
    }
    return rows;
}

/// Each of four sources fills four columns of its own, so no codec suits two of them.
inline Matrix source_rows(size_t n, size_t source, uint64_t seed = 1) {
    Random random(4 * seed + source);
    Matrix rows = random_normal(n, kGrowthD, random);
    for (size_t i = 0; i < rows.values.size(); ++i) {
        rows.values[i] *= i % kGrowthD / 4 == source ? 1 : 0.02F;
    }
    return rows;
}

inline void add_rows(faiss::Index& index, Rows rows) {
    index.add(static_cast<idx_t>(rows.rows), rows.data);
}

inline void add_in_steps(faiss::Index& index, const Matrix& rows, size_t step) {
    for (size_t first = 0; first < rows.rows; first += step) {
        add_rows(index, rows.view().some_rows(first, std::min(step, rows.rows - first)));
    }
}

inline IndexState state_of(const faiss::Index& index) {
    IndexState state;
    impl_of(index)->visit([&state](const IndexState& now) { state = now; });
    return state;
}

inline size_t further_centres(const faiss::Index& index) {
    const auto further = state_of(index).further;
    return further ? further->count() : 0;
}

inline size_t further_codecs(const faiss::Index& index) {
    const auto further = state_of(index).further;
    return further ? further->codecs().size() : 0;
}

inline std::vector<uint8_t> file_of(const faiss::Index& index) {
    faiss::VectorIOWriter file;
    faiss_bebr::write_index(&index, &file);
    return file.data;
}

}  // namespace faiss_bebr::testing
