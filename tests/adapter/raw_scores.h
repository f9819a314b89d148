#pragma once

#include <faiss/Index.h>

#include "faiss_bebr/adapter/translate.h"

namespace faiss_bebr::testing {

/// From now on an RBE index gives the scores of its reconstructions, as a quantizer does.
inline void use_raw_scores(const faiss::Index& index) {
    if (const IndexImpl* impl = impl_of(index)) {
        impl->attachments().mark_as_quantizer();
    }
}

}  // namespace faiss_bebr::testing
