#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "faiss_bebr/index/coding.h"
#include "faiss_bebr/index/encoding.h"

namespace faiss_bebr {

/// All rows of an index, apart from any structure. They are on their way into another index.
struct CodeSet {
    Coding coding;  ///< its usual centre is the first codec's own
    std::vector<idx_t> ids{};
    std::vector<uint8_t> codes{};  ///< loose
    std::vector<float> floats{};   ///< in their place, if there is no codec yet
    // What training has learnt from sample queries, as in IndexState.
    std::shared_ptr<const KeptQueries> queries{};
    std::vector<float> list_metric{};

    size_t size() const { return ids.size(); }
    const uint8_t* code(size_t i) const { return codes.data() + i * coding.loose_size(); }
    void set_centre(size_t i, CentreNumber number) {
        store_unaligned(&codes[i * coding.loose_size() + coding.number_offset()], number);
    }

    /// Appends the codes of a store of this coding.
    void append(const CodeStore& store);
    void shift_ids(idx_t add_id);
    /// Row i becomes what row order[i] was.
    void permute(const std::vector<size_t>& order);
    /// Gives `into` the centres and codecs that it lacks, and makes the codes its own. Throws if
    /// there would be too many codecs.
    void join(Coding& into);
};

/// The loose codes of n rows of a store.
std::vector<uint8_t> loose_codes(const Coding& coding, const CodeStore& store, size_t first,
                                 size_t n);
/// The same for codes that have the usual centre.
/// @param has_bias  whether they have one, if the metric is L2
std::vector<uint8_t> loose_codes(const Coding& coding, size_t n, const uint8_t* codes,
                                 size_t stride, bool has_bias);

/// Writes the standalone code of a loose one. A code with a further centre has none, so it gets
/// that of its reconstruction.
void write_standalone(const Coding& coding, const uint8_t* code, const float* usual,
                      const CodeTarget& target);

/// Adds to `rows` how many codes of the store have each centre.
void count_centres(const CodeStore& store, std::vector<size_t>& rows);

/// The first codec, calibrated on those of n loose codes that it wrote (calibrate.h).
/// @param usual  their usual centres; null for the codec's own
std::shared_ptr<const Codec> calibrated_first_codec(const Coding& coding, size_t n,
                                                    const uint8_t* codes, const Matrix* usual,
                                                    size_t scanned_rows);

}  // namespace faiss_bebr
