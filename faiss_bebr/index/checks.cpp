#include "faiss_bebr/index/checks.h"

#include <algorithm>
#include <cmath>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/codec/fit.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

namespace {

const char* name_of(Metric metric) {
    return metric == Metric::L2 ? "L2" : "inner product";
}

void check_binarizer(const Binarizer& binarizer, const Spec& spec) {
    const Codec& codec = *binarizer.codec;
    const size_t d = binarizer.towers ? binarizer.towers->d() : codec.d();
    require(d == spec.d, "the binarizer takes d = ", d, ", but the index has d = ", spec.d);
    require(codec.nbits() == spec.nbits, "the binarizer writes ", codec.nbits(),
            " bits, but the index has ", spec.nbits);
    require(spec.planes == 0 || spec.planes == codec.model().planes, "the binarizer has ",
            codec.model().planes, " planes, but the index has ", spec.planes);
}

}  // namespace

size_t checked_count(const char* call, idx_t n, const void* array) {
    require(n >= 0, call, ": the number of rows is negative (", n, ")");
    require(n == 0 || array != nullptr, call, ": an array is missing");
    return n;
}

bool are_in_range(const float* x, size_t count) {
    return kernels().max_abs(x, count) <= kMaxCoordinate;
}

size_t checked_rows(const char* call, idx_t n, const float* x, size_t d, const char* outcome) {
    const size_t count = checked_count(call, n, x) * d;
    if (!are_in_range(x, count)) {
        const auto is_bad = [](float value) { return !(std::fabs(value) <= kMaxCoordinate); };
        const size_t at = std::find_if(x, x + count, is_bad) - x;
        const std::string what = std::isnan(x[at])   ? "a NaN"
                                 : std::isinf(x[at]) ? "an infinity"
                                                     : concat("a value beyond ", kMaxCoordinate);
        fail(call, ": row ", at / d, " has ", what, " in column ", at % d,
             std::isfinite(x[at])
                 ? concat(" (a code holds lengths from ", kMinSpread, " to ", kMaxCoordinate, ")")
                 : "",
             outcome);
    }
    return n;
}

void check_row_range(idx_t first, size_t count, size_t total) {
    require(count == 0 || (count <= total && static_cast<size_t>(first) <= total - count),
            "reconstruct_n: ", count, " vectors from id ", first,
            " are out of range; the index holds ", total);
}

void check_training_rows(size_t n) {
    require(n >= kMinTrainingRows, "train: at least ", kMinTrainingRows,
            " training rows are needed, not ", n);
}

void check_trained(const char* call, bool trained) {
    require(trained, call, ": the index is not trained; call train first");
}

void check_retrain(size_t stored_codes) {
    require(stored_codes == 0, "train: the index holds ", stored_codes,
            " codes, which training again would make meaningless; call reset first");
}

void check_options(const Options& options, Spec spec, const Binarizer& binarizer,
                   const char* call) {
    if (binarizer.codec) {
        spec.planes = binarizer.codec->model().planes;
        binarizer.codec->check_options(options, call);
    }
    // A trainer may fall back on codes without a uniform layout.
    require(!options.symmetric || spec.planes != 0 || binarizer.towers, call,
            ": symmetric needs a uniform layout, such as RBE", spec.nbits, "p2");
    options.validate(call);
}

void check_same_spec(const Spec& ours, const Spec& theirs) {
    require(ours.d == theirs.d, "merge_from: the indexes have d = ", ours.d, " and ", theirs.d);
    require(ours.nbits == theirs.nbits, "merge_from: the indexes have ", ours.nbits, " and ",
            theirs.nbits, " bits");
    require(ours.metric == theirs.metric, "merge_from: the metrics differ: ", name_of(ours.metric),
            " and ", name_of(theirs.metric));
}

void check_same_codec(const Codec& ours, const Codec& theirs) {
    require(ours.fingerprint() == theirs.fingerprint(),
            "merge_from: the indexes have different binarizers, so their codes cannot be compared; "
            "train one index and clone it for each shard");
}

void check_state(const IndexState& state, IndexKind kind, const Spec& spec, StoreLayout layout,
                 size_t store_count) {
    const auto expect = [](bool condition, const char* fault) {
        require(condition, "the index is corrupted: ", fault);
    };
    expect(state.kind == kind && state.spec.d == spec.d && state.spec.nbits == spec.nbits &&
               state.spec.planes == spec.planes && state.spec.metric == spec.metric,
           "its kind or shape is not the expected one");
    const bool has_codec = state.binarizer.codec != nullptr;
    expect(has_codec || !(state.trained || state.binarizer.towers), "it has no codec");
    if (has_codec) {
        check_binarizer(state.binarizer, spec);
    }
    check_options(state.options, spec, state.binarizer, "the index is corrupted");
    expect((kind == IndexKind::IVF || state.options.lists_per_vector == 1) &&
               (kind == IndexKind::HNSW || state.options.edge_bits == 0),
           "it has an option of another kind of index");
    expect(state.stores.empty() || (state.trained && state.stores.size() == store_count),
           "it has the wrong number of code stores");
    for (const CodeStore& store : state.stores) {
        layout.head_bytes = state.stores[0].layout().head_bytes;
        expect(store.layout() == layout && layout.head_bytes > 0 &&
                   layout.head_bytes <= std::min(layout.sign_bytes, StoreLayout::kMaxHeadBytes),
               "its codes have the wrong layout");
    }
    expect(!state.further || (state.trained && !state.stores.empty()),
           "it has further centres and no codes");
    expect(
        state.pending_ids.size * spec.d == (kind == IndexKind::IVF ? state.pending.size : 0) &&
            (state.pending.size == 0 || (!has_codec && (kind != IndexKind::IVF || state.growth) &&
                                         state.pending.size % spec.d == 0)),
        "its buffered floats do not fit it");
    expect(are_in_range(state.pending.data, state.pending.size), "a buffered float is not finite");
}

}  // namespace faiss_bebr
