#pragma once

#include <cstddef>
#include <memory>

#include "faiss_bebr/codec/binarizer.h"
#include "faiss_bebr/codec/fit.h"
#include "faiss_bebr/index/further_centres.h"
#include "faiss_bebr/index/index_state.h"

namespace faiss_bebr {

/// What turns an index's vectors into codes and its queries into weights.
///
/// Outside a store, an index passes *loose codes* around. Those have every word: the factor, for L2
/// the bias, and four bytes of CentreNumber. So any layout's code is the start of one.
struct Coding {
    Spec spec;
    Options options;
    Binarizer binarizer;
    std::shared_ptr<const FurtherCentres>
        further{};  ///< null while all codes have the usual centre

    const Codec& codec() const { return *binarizer.codec; }
    size_t codec_count() const { return further ? 1 + further->codecs().size() : 1; }
    const std::shared_ptr<const Codec>& shared_codec(size_t i) const {
        return i == 0 ? binarizer.codec : further->codecs()[i - 1];
    }
    const Codec& codec(size_t i) const { return *shared_codec(i); }

    size_t codec_of(CentreNumber centre) const { return further ? further->codec_of(centre) : 0; }
    uint8_t number_bytes() const { return further ? further->number_bytes() : 0; }
    /// A copy to change.
    FurtherCentres further_or_none() const { return further ? *further : FurtherCentres(codec()); }
    /// The coding of standalone codes, which name no centre.
    Coding standalone() const { return {spec, options, binarizer}; }

    size_t loose_size() const { return number_offset() + sizeof(CentreNumber); }
    size_t number_offset() const {
        return spec.nbits / 8 + kFactorBytes + (spec.metric == Metric::L2 ? sizeof(float) : 0);
    }
    CentreNumber centre_of(const uint8_t* code) const {
        return further ? load_centre_number(code + number_offset(), number_bytes()) : 0;
    }

    /// Decodes on the calling thread.
    /// @param usual  n x Codec::d(), each code's usual centre; null for the codec's own
    void decode(size_t n, const uint8_t* codes, size_t stride, const float* usual,
                bool in_code_space, float* out) const;

    static Coding of(const IndexState& state) {
        return {state.spec, state.options, state.binarizer, state.further};
    }

    FitOptions fit_options(bool verbose) const;

    /// Takes the options, and the codec that suits them. Throws if they do not suit the index.
    void configure(const Options& next, size_t stored_codes);
    /// Takes the options and the binarizer of a state that has passed check_state. A binarizer
    /// from another index brings its `unbiased` along.
    void restore(const IndexState& state);
};

}  // namespace faiss_bebr
