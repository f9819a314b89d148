#pragma once

#include <cstddef>
#include <memory>

#include "faiss_bebr/index/flat/flat_impl.h"
#include "faiss_bebr/index/hnsw/hnsw_impl.h"
#include "faiss_bebr/index/ivf/ivf_impl.h"
#include "faiss_bebr/tree/host.h"
#include "python/bindings/abi/vtable_patch.h"

// The three RBE indexes as objects of the wheel's FAISS.

namespace faiss_bebr::wheel {

const Subclass& flat_class();
const Subclass& ivf_class();
const Subclass& hnsw_class();

OwnedIndex make_flat(const Spec& spec);
/// The index does not own `quantizer`, a faiss::Index*.
OwnedIndex make_ivf(const Spec& spec, size_t nlist, void* quantizer);
OwnedIndex make_hnsw(const Spec& spec, size_t M);

/// @param quantizer  a faiss::Index*, or null
QuantizerInfo quantizer_info(const void* quantizer);

/// Turns an empty faiss::IndexFlat into an IndexRBE that forwards to `view`.
void patch_flat_view(void* object, const Spec& spec, std::shared_ptr<IndexImpl> view);

}  // namespace faiss_bebr::wheel
