#include "faiss_bebr/index/coding.h"

#include <algorithm>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/index/checks.h"

namespace faiss_bebr {

void Coding::decode(size_t n, const uint8_t* codes, size_t stride, const float* usual,
                    bool in_code_space, float* out) const {
    const std::shared_ptr<const Towers> towers = in_code_space ? nullptr : binarizer.towers;
    if (!further) {
        return Binarizer{binarizer.codec, towers}.reconstruct(n, codes, stride, usual, out);
    }
    const size_t d = codec().d();
    Scratch<float> centres(n * d);
    Scratch<uint8_t> codecs(n);
    for (size_t i = 0; i < n; ++i) {
        const CentreNumber number = centre_of(codes + i * stride);
        if (number == 0 && usual != nullptr) {
            std::copy_n(usual + i * d, d, &centres[i * d]);
        } else {
            further->write(number, &centres[i * d]);
        }
        codecs[i] = further->codec_of(number);
    }
    for (size_t first = 0, end = 0; first < n; first = end) {
        while (end < n && codecs[end] == codecs[first]) {
            ++end;
        }
        Binarizer{shared_codec(codecs[first]), towers}.reconstruct(
            end - first, codes + first * stride, stride, &centres[first * d],
            out + first * (towers ? spec.d : d));
    }
}

FitOptions Coding::fit_options(bool verbose) const {
    FitOptions fit;
    fit.seed = options.seed;
    fit.verbose = verbose;
    fit.unbiased = options.unbiased;
    // Edge codes spend their bits on the codec's axes, and a decoder has none.
    fit.per_bit_decoder = options.edge_bits == 0;
    return fit;
}

void Coding::configure(const Options& next, size_t stored_codes) {
    check_options(next, spec, binarizer, "configure");
    require(next.unbiased == options.unbiased || stored_codes == 0,
            "configure: unbiased changes what is stored, and the index holds ", stored_codes,
            " codes; set it before train, or call reset first");
    require(next.lists_per_vector == options.lists_per_vector || stored_codes == 0,
            "configure: lists_per_vector changes what is stored, and the index holds ",
            stored_codes, " codes; set it before train, or call reset first");
    if (binarizer.codec) {
        binarizer.codec = suited(binarizer.codec, spec.metric, next.unbiased);
    }
    if (next.unbiased != options.unbiased) {
        further = nullptr;
    }
    options = next;
}

void Coding::restore(const IndexState& state) {
    options = state.options;
    binarizer = state.binarizer;
    further = state.further;
    if (binarizer.codec) {
        options = codec().with_own(options);
        binarizer.codec = suited(binarizer.codec, spec.metric, options.unbiased);
        const auto is_empty = [](const CodeStore& store) { return store.size() == 0; };
        require(binarizer.codec == state.binarizer.codec ||
                    std::all_of(state.stores.begin(), state.stores.end(), is_empty),
                "the index is corrupted: its codec does not suit its metric and options");
    }
    for (size_t i = 1; i < codec_count(); ++i) {
        require(codec(i).nbits() == spec.nbits && !codec(i).takes_levels() &&
                    suited(shared_codec(i), spec.metric, options.unbiased) == shared_codec(i),
                "the index is corrupted: one of its further codecs does not suit it");
    }
}

}  // namespace faiss_bebr
