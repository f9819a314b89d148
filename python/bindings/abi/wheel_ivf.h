#pragma once

#include "faiss_bebr/index/ivf/host_ivf.h"

namespace faiss_bebr::wheel {

/// @param quantizer  a faiss::Index*, or null
QuantizerInfo quantizer_info(const void* quantizer);

}  // namespace faiss_bebr::wheel
