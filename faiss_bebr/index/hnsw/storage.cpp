#include "faiss_bebr/index/hnsw/storage.h"

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/code_set.h"
#include "faiss_bebr/scan/head.h"

namespace faiss_bebr {

namespace {

class HNSWStorage final : public IndexImpl {
public:
    HNSWStorage(const IndexImpl& impl, std::function<void(ResultHandler&)> search)
        : impl_(impl), search_(std::move(search)) {}

    IndexKind kind() const override { return IndexKind::Flat; }
    Spec spec() const override { return impl_.spec(); }
    Options options() const override { return impl_.options(); }

    void configure(const Options& /*options*/) override { refuse("configure"); }
    void train(idx_t /*n*/, const float* /*x*/, idx_t /*query_count*/,
               const float* /*queries*/) override {
        refuse("train");
    }
    void add(idx_t /*n*/, const float* /*x*/, const idx_t* /*ids*/) override { refuse("add"); }
    void add_codes(idx_t /*n*/, const uint8_t* /*codes*/, const idx_t* /*ids*/) override {
        refuse("add_sa_codes");
    }
    void upsert(idx_t /*n*/, const float* /*x*/, const idx_t* /*ids*/) override {
        refuse("upsert");
    }
    size_t remove_ids(const Selector& /*selector*/) override { refuse("remove_ids"); }
    void reset() override { refuse("reset"); }
    void check_compatible_for_merge(const IndexImpl& /*other*/) const override {
        refuse("merge_from");
    }
    void merge_from(IndexImpl& /*other*/, idx_t /*add_id*/) override { refuse("merge_from"); }
    void restore(const IndexState& /*state*/) override { refuse("restore"); }
    void adopt(CodeSet /*rows*/) override { refuse("restructure"); }
    CodeSet code_set() const override { return impl_.code_set(); }

    void search(idx_t n, const float* x, const SearchOutput& out,
                const SearchParams& params) const override {
        ResultHandler results(spec(), n, x, params, out);
        search_(results);
    }
    RangeResults range_search(idx_t n, const float* x, float radius,
                              const SearchParams& params) const override {
        ResultHandler results(spec(), n, x, params, radius);
        search_(results);
        return results.take_matches();
    }

    void reconstruct(idx_t n, const idx_t* ids, float* out) const override {
        impl_.reconstruct(n, ids, out);
    }
    void reconstruct_n(idx_t first, idx_t n, float* out) const override {
        impl_.reconstruct_n(first, n, out);
    }
    std::unique_ptr<Distances> distances() const override { return impl_.distances(); }
    void reconstruct_in_code_space(idx_t n, const idx_t* ids, idx_t* places,
                                   float* out) const override {
        impl_.reconstruct_in_code_space(n, ids, places, out);
    }
    size_t sample_in_code_space(size_t n, uint64_t seed, float* out, idx_t* ids) const override {
        return impl_.sample_in_code_space(n, seed, out, ids);
    }
    size_t code_size() const override { return impl_.code_size(); }
    void encode(idx_t n, const float* x, uint8_t* codes) const override {
        impl_.encode(n, x, codes);
    }
    void decode(idx_t n, const uint8_t* codes, float* x) const override {
        impl_.decode(n, codes, x);
    }

    /// The state of a flat index with the same codes.
    void visit(const std::function<void(const IndexState&)>& reader) const override {
        impl_.visit([&](const IndexState& graph) {
            IndexState flat;
            flat.spec = graph.spec;
            flat.options = graph.options;
            flat.trained = graph.trained;
            flat.binarizer = graph.binarizer;
            flat.further = graph.further;
            flat.pending = graph.pending;
            for (const CodeStore& store : graph.stores) {
                StoreLayout layout = store.layout();
                layout.head_bytes = head_bytes_for(*flat.binarizer.codec, flat.options.two_stage);
                layout.transposed = true;
                flat.stores.push_back(store.rearranged(layout));
            }
            reader(flat);
        });
    }

private:
    [[noreturn]] static void refuse(const char* call) {
        fail(call, " is not supported on the storage of an HNSW index; call it on the index");
    }

    const IndexImpl& impl_;
    std::function<void(ResultHandler&)> search_;
};

}  // namespace

std::unique_ptr<IndexImpl> make_hnsw_storage(const IndexImpl& impl,
                                             std::function<void(ResultHandler&)> search) {
    return std::make_unique<HNSWStorage>(impl, std::move(search));
}

}  // namespace faiss_bebr
