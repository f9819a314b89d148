#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "faiss_bebr/index/coding.h"
#include "faiss_bebr/index/drift.h"
#include "faiss_bebr/index/encoding.h"
#include "faiss_bebr/index/misfits.h"

namespace faiss_bebr {

/// What an index has learnt of its added rows that is not worth saving.
struct Drift {
    DriftMonitor monitor;
    Misfits misfits;
    /// Whether a further codec was tried on the last misfits, and was no better.
    bool is_harmless = false;
};

/// Rows that are about to be stored, and what the index takes on with them.
struct AddedCodes {
    std::vector<uint8_t> codes;  ///< loose
    std::shared_ptr<const FurtherCentres> further;
    Drift drift{};
    std::string warning{};
};

/// Encodes n documents. Where enough of them fit no codec, it starts a further centre or codec,
/// which they and later ones get. It changes nothing.
AddedCodes encode_added(Coding coding, const Drift& drift, size_t n, const float* x,
                        const UsualCentres& usual, bool verbose);

}  // namespace faiss_bebr
