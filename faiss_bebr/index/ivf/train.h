#pragma once

#include <cstddef>
#include <string>

#include "faiss_bebr/index/ivf/coder.h"

namespace faiss_bebr {

struct TrainedIVF {
    IVFCoding coding;
    std::string warning;  ///< about the queries; may be empty
};

/// Trains the coarse quantizer unless it is ready, and then what the coding lacks. If it throws,
/// a quantizer that it trained is empty again.
/// @param keep_codec  whether the coding's binarizer was given by the user
/// @param queries     may be none
TrainedIVF train_ivf(IVFCoding coding, bool keep_codec, HostIVF& host, size_t nlist, Rows x,
                     Rows queries);

/// The first half of that alone, without queries.
void train_ivf_quantizer(const IVFCoding& coding, HostIVF& host, size_t nlist, Rows x);

}  // namespace faiss_bebr
