#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <typeinfo>
#include <unordered_map>
#include <vector>

#include "faiss_bebr/format/stream.h"
#include "faiss_bebr/index/index_impl.h"

namespace faiss_bebr {

/// A faiss::Index* that is released when it goes out of scope. Except for a shadow, the deleter
/// must suit any index, as the virtual destructor does.
using OwnedIndex = std::unique_ptr<void, void (*)(void*)>;

enum class Role : uint8_t {
    Ours,       ///< one of the three RBE indexes; inverted lists have their quantizer as a child
    IdMap,      ///< IndexIDMap or IndexIDMap2: index
    Transform,  ///< IndexPreTransform: index
    Refine,     ///< IndexRefine and its subclasses: base_index, refine_index
    StockIVF,   ///< any other IndexIVF: quantizer
    Holder,     ///< IndexNSG: storage. IndexRowwiseMinMax and its FP16 form: index
    /// Anything else. A host may name children, such as shards, for `configure` to reach.
    Other,
};

/// Where the fields of one faiss::Index are.
struct IndexFields {
    Role role = Role::Other;
    int* d = nullptr;
    idx_t* ntotal = nullptr;
    bool* is_trained = nullptr;
    int metric = 0;                          ///< a faiss::MetricType
    std::vector<void**> children;            ///< faiss::Index* fields, in the order Role gives
    IndexImpl* impl = nullptr;               ///< Ours only
    char* quantizer_trains_alone = nullptr;  ///< every IndexIVF, ours included
    bool* by_residual = nullptr;             ///< the same
    Span<idx_t> id_map;                      ///< IdMap only
    std::unordered_map<idx_t, idx_t>* rev_map = nullptr;  ///< IndexIDMap2 only
    bool has_untrained_transform = false;                 ///< Transform only
    std::vector<bool*> owns_children;                     ///< Refine only
    Span<uint8_t> mapped_codes;  ///< of an IndexFlatCodes that views them in a file
};

/// What FAISS's read_index is to read.
struct StockInput {
    /// Fills all the bytes that it is asked for, unless they have run out.
    Source source;
    int io_flags = 0;
    /// If not empty, the reader is a faiss::FileIOReader of this name, without a FILE.
    std::string path{};

    /// If not null, the reader is a faiss::MappedFileIOReader of this file, at offset `start`.
    /// It tells `seek` its offset before each call of `source`, and at the end.
    FILE* mapped_file = nullptr;
    uint64_t start = 0;
    std::function<void(uint64_t offset)> seek{};
};

/// What faiss::set_deserialization_vector_byte_limit and _loop_limit have set.
struct ReadLimits {
    uint64_t vector_bytes = UINT64_MAX;
    uint64_t loop = 0;  ///< 0 for none
};

/// What a constructor of an RBE index takes.
struct Shape {
    IndexKind kind = IndexKind::Flat;
    Spec spec;
    size_t nlist = 0;  ///< lists only
    size_t M = 0;      ///< graph only
};

/// Copies out the result of IndexPreTransform::apply_chain for x, and frees it unless it is x.
inline void take_transformed(const float* result, const float* x, size_t size, float* out) {
    const std::unique_ptr<const float[]> owner(result != x ? result : nullptr);
    std::copy_n(result, size, out);
}

/// Whether a subclass of IndexFlatCodes holds nothing of a row but its code, one after another.
inline bool has_plain_codes(const std::type_info& type) {
    const std::string_view name = type.name();
    return name.find("Panorama") == std::string_view::npos &&
           name.find("IndexFlat1D") == std::string_view::npos;
}

/// The FAISS in the process, as the code in this folder needs it. Each adapter implements it.
/// Every `index` is a faiss::Index*. Exceptions from FAISS pass through unchanged.
class Host {
public:
    virtual ~Host() = default;

    /// Changes nothing; the caller writes through the result only to indexes that it has made.
    virtual IndexFields inspect(const void* index) const = 0;

    /// A new, empty RBE index. Inverted lists own `quantizer`, whose width may differ from
    /// spec.d, and cluster spherically if the metric is inner product; for the others it is null.
    virtual OwnedIndex make(const Shape& shape, OwnedIndex quantizer) const = 0;

    /// A shallow copy of a stock index whose role is not Other, of the same class, that
    /// owns nothing the original owns. The caller replaces its children and passes it to
    /// stock_write or stock_clone, so a copy of the object's bytes will do.
    virtual OwnedIndex shadow(const void* index) const = 0;

    /// Between two RBE indexes of one kind, copies the fields that stock FAISS clones and does not
    /// save: verbose and metric_arg, and cp, clustering_index, parallel_mode and by_residual.
    virtual void copy_settings(const void* from, void* to) const = 0;

    /// Whether this FAISS can use arrays in a mapped file, as it can from 1.11 on.
    virtual bool can_map() const = 0;
    /// FAISS ends the process when an array that it views in a file is changed. This makes the
    /// codes of one stock index copy themselves first, and copies its other arrays now.
    /// @return the index to use from now on; if that is another one, `index` has been deleted
    virtual void* copy_on_write(void* index) const = 0;
    /// Lets an IndexPreTransform or an IndexRefine add and search before it is trained
    /// (untrained.h). The second also gets a RefinedSearch, a RefinedRange and remove_refined.
    /// @return as from copy_on_write
    virtual void* take_over_wrapper(void* index) const = 0;
    virtual ReadLimits read_limits() const = 0;

    /// That of an IndexFlatCodes that has_plain_codes; otherwise 0.
    virtual size_t plain_code_size(const void* index) const = 0;
    // These make the codes of such an index, or the id_map of an IndexIDMap, private and resize it.
    // If they throw, nothing has changed. Once it is private, only growing can throw.
    virtual uint8_t* resize_codes(void* index, size_t bytes) const = 0;
    virtual idx_t* resize_id_map(void* index, size_t size) const = 0;

    // The methods of faiss::Index.
    virtual void add(void* index, size_t n, const float* x) const = 0;
    /// sa_encode.
    virtual void encode(const void* index, size_t n, const float* x, uint8_t* codes) const = 0;
    virtual void train(void* index, size_t n, const float* x) const = 0;
    /// @param params  a faiss::SearchParameters, or null
    virtual void search(const void* index, size_t n, const float* x, const SearchOutput& out,
                        const void* params) const = 0;
    virtual void check_compatible_for_merge(const void* index, const void* other) const = 0;
    virtual void merge_from(void* index, void* other, idx_t add_id) const = 0;
    /// reconstruct_n from row 0.
    virtual void reconstruct(const void* index, size_t n, float* out) const = 0;
    /// IndexPreTransform::apply_chain, into n rows of d values.
    virtual void apply_transforms(const void* index, size_t n, const float* x, size_t d,
                                  float* out) const = 0;

    // FAISS's own index_factory, clone_index, write_index and read_index.
    virtual OwnedIndex stock_factory(int d, const std::string& description, int metric) const = 0;
    virtual OwnedIndex stock_clone(const void* index) const = 0;
    virtual void stock_write(const void* index, const Sink& sink) const = 0;
    virtual OwnedIndex stock_read(const StockInput& input) const = 0;
};

}  // namespace faiss_bebr
