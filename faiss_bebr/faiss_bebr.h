#pragma once

// The whole C++ interface; see docs/cpp.md.

#include "faiss_bebr/binarizers.h"
#include "faiss_bebr/functions.h"
#include "faiss_bebr/index_hnsw_rbe.h"
#include "faiss_bebr/index_ivf_rbe.h"
#include "faiss_bebr/index_rbe.h"
#include "faiss_bebr/simd/level.h"
#include "faiss_bebr/training.h"
