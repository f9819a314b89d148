#include "faiss_bebr/index/coding.h"

#include <algorithm>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/checks.h"

namespace faiss_bebr {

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
    options = next;
}

void Coding::restore(const IndexState& state) {
    options = state.options;
    binarizer = state.binarizer;
    if (binarizer.codec) {
        options = codec().with_own(options);
        binarizer.codec = suited(binarizer.codec, spec.metric, options.unbiased);
        const auto is_empty = [](const CodeStore& store) { return store.size() == 0; };
        require(binarizer.codec == state.binarizer.codec ||
                    std::all_of(state.stores.begin(), state.stores.end(), is_empty),
                "the index is corrupted: its codec does not suit its metric and options");
    }
}

}  // namespace faiss_bebr
