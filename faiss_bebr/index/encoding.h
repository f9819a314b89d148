#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/index/query_batch.h"

namespace faiss_bebr {

/// Where codes go. A coding with further centres writes loose codes.
struct CodeTarget {
    uint8_t* codes;
    size_t stride;
    bool has_bias;  ///< whether there is room for one, if the metric is L2

    CodeTarget from(size_t row) const { return {codes + row * stride, stride, has_bias}; }
};

/// Encodes n rows of the codec's space against their centres, and writes no numbers.
void encode_with(const Coding& coding, const Codec& codec, size_t n, const float* rows,
                 const float* centres, const CodeTarget& target, RowError* errors);

/// Encodes n rows of the codec's space on the calling thread. Each gets the nearest centre of the
/// codec that errs least.
/// @param centres  n x Codec::d(): the usual centres, which are replaced by those that are chosen
void encode_rows(const Coding& coding, size_t n, const float* rows, float* centres,
                 const CodeTarget& target, RowError* errors);

/// The loose code of one such row.
Scratch<uint8_t> encoded_row(const Coding& coding, const float* row, const float* usual);

/// Writes the usual centres of the rows [first, first + count), which are in the codec's space.
/// Empty stands for the codec's own centre.
using UsualCentres = std::function<void(size_t first, size_t count, const float* rows, float* out)>;

/// The rows that one thread has encoded at once. The arrays are borrowed.
struct EncodedPiece {
    static constexpr size_t kMostRows = 64;

    size_t first;
    size_t count;
    const float* rows;
    const float* centres;
    const RowError* errors;
};

/// Maps the documents [first, end) of x into the codec's space and encodes them, on all threads.
/// @param observe  may be empty
void encode_documents(const Coding& coding, const float* x, size_t first, size_t end,
                      const UsualCentres& usual, const CodeTarget& target,
                      const std::function<void(const EncodedPiece&)>& observe = {});

/// Writes what n documents would be stored as, if the usual centre were the codec's own.
void round_trip(const Coding& coding, size_t n, const float* x, float* out);

/// Shows a warning unless it is empty. Call it with no lock held.
void warn_if_any(const std::string& warning);

/// For `verbose`: prints a line for each tenth of a long job. For one thread at a time.
class Progress {
public:
    Progress(bool verbose, const char* doing, size_t total)
        : verbose_(verbose), doing_(doing), total_(total) {}
    void advance(size_t count);

private:
    bool verbose_;
    const char* doing_;
    size_t total_;
    size_t done_ = 0;
};

}  // namespace faiss_bebr
