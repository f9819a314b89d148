#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "faiss_bebr/index/encoding.h"
#include "faiss_bebr/index/ivf/centres.h"
#include "faiss_bebr/index/query_batch.h"

namespace faiss_bebr {

/// The coding of inverted lists, each of which has a usual centre of its own.
struct IVFCoding : Coding {
    // As in IndexState.
    std::vector<float> centre_mix;
    std::vector<float> list_metric;

    StoreLayout layout() const;
};

/// Encodes and decodes the entries of inverted lists. For L2 an entry ends in a bias that holds
/// the centre's part of the distance, so that one set of tables serves a query in every list.
/// It borrows the coding, and may be shared by threads.
class IVFCoder {
public:
    IVFCoder(const IVFCoding& coding, std::shared_ptr<const CoarseQuantizer> coarse);

    const IVFCoding& coding() const { return coding_; }
    const CoarseQuantizer& coarse() const { return *coarse_; }
    const Centres& centres() const { return centres_; }

    /// The usual centres for encode_documents, from the rows' lists. It borrows this coder.
    /// @param assigns  whether the quantizer is asked for the lists, which are then written
    UsualCentres usual_centres(idx_t* lists, bool assigns) const;
    /// The lists of n rows of the codec's space.
    void assign(size_t n, const float* rows, idx_t* lists) const;
    /// Writes the standalone codes of n documents on all threads, and returns their lists.
    /// @param lists  null to ask the quantizer
    std::vector<idx_t> encode(size_t n, const float* x, const idx_t* lists, uint8_t* codes,
                              size_t stride) const;
    /// Of loose codes, as are all those below.
    void decode(size_t n, const uint8_t* codes, size_t stride, const idx_t* lists,
                bool in_code_space, float* out) const;

    /// Chooses another list for each of n codes, on all threads: where a query that is near the
    /// code goes if it misses the code's own list. -1 if there is none, or if its own is -1.
    std::vector<idx_t> second_lists(size_t n, const uint8_t* codes, size_t stride,
                                    const idx_t* lists) const;

    /// For a QueryBatch. It borrows this coder.
    ListCentres list_centres() const;
    /// The map of a query's scores. It borrows this coder, the query and `centre`.
    /// @param nearest  the query's nearest list, or null to ask the quantizer
    /// @param centre   room for Codec::d() floats
    ScoreMap score_map(CodecQueries query, const Probe* nearest, float* centre) const;

    void write_centres(size_t n, const idx_t* lists, float* out) const;

private:
    const IVFCoding& coding_;
    std::shared_ptr<const CoarseQuantizer> coarse_;
    Centres centres_;
};

/// What the coarse quantizer sees of n documents in the codec's space: a network's levels stand
/// for vectors of length 1.
const float* coarse_rows(const Codec* codec, size_t n, const float* rows,
                         std::vector<float>& buffer);

}  // namespace faiss_bebr
