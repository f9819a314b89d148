#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/read_ahead.h"
#include "faiss_bebr/base/span.h"
#include "faiss_bebr/codec/spec.h"

namespace faiss_bebr::wheel {

/// The members of faiss::MaybeOwnedVector; measure_fields checks their total size.
template <class T>
struct MaybeOwnedVector {
    bool is_owned;
    std::vector<T> owned_data;
    T* view_data;
    size_t view_size;
    std::shared_ptr<const void> owner;
    T* c_ptr;
    size_t c_size;

    void show_owned_data() {
        c_ptr = owned_data.data();
        c_size = owned_data.size();
    }

    /// Turns a view, which need not be aligned, into a copy.
    void own() {
        if (!is_owned) {
            std::vector<T> copy(c_size);
            copy_mapped(copy.data(), c_ptr, c_size * sizeof(T));
            *this = {true, std::move(copy), nullptr, 0, nullptr, nullptr, 0};
            show_owned_data();
        }
    }
};

/// A data member of a FAISS class. Its offset is measured at import, through the wheel's wrappers.
class FieldBase {
public:
    enum Presence : uint8_t { Required, Optional };

    const char* const owner;  ///< the name of the class in Python
    const char* const path;   ///< attribute names, joined by dots
    const char* const kind;   ///< see kind_of
    const size_t size;
    const Presence presence;
    std::optional<size_t> offset;

protected:
    FieldBase(const char* owner, const char* path, const char* kind, size_t size,
              Presence presence) noexcept;

private:
    friend void measure_fields(const std::function<std::optional<size_t>(const FieldBase&)>&);
    FieldBase* next_;
};

/// The first byte of a member that is a struct.
struct Struct {};

// How a field of each type is measured.
constexpr const char* kind_of(const Struct* /*field*/) {
    return "struct";
}
template <class T>
constexpr const char* kind_of(const T* /*field*/) {
    static_assert(std::is_scalar_v<T>);
    return std::is_pointer_v<T> ? "pointer" : "number";
}
template <class T>
constexpr const char* kind_of(const std::vector<T>* /*field*/) {
    return "vector";
}
template <class T>
constexpr const char* kind_of(const MaybeOwnedVector<T>* /*field*/) {
    return "maybe_owned_vector";
}

template <class T>
class Field : public FieldBase {
public:
    Field(const char* owner, const char* path, Presence presence = Required) noexcept
        : FieldBase(owner, path, kind_of(static_cast<T*>(nullptr)), sizeof(T), presence) {}

    /// The member of `object`. An Optional field must have an offset.
    T& operator()(const void* object) const {
        return *reinterpret_cast<T*>(static_cast<char*>(const_cast<void*>(object)) + *offset);
    }
    /// The same for a field that this FAISS may lack.
    T value_or(const void* object, T fallback) const { return offset ? (*this)(object) : fallback; }
};

/// Sets the offset of every field. `measure` returns nothing for one that this FAISS lacks.
void measure_fields(const std::function<std::optional<size_t>(const FieldBase&)>& measure);

/// The member declared right after `member`, for the few that SWIG does not show. The import
/// check exercises each of them.
template <class T, class Before>
T& member_after(Before& member) {
    char* end = reinterpret_cast<char*>(&member + 1);
    const size_t padding = -reinterpret_cast<uintptr_t>(end) % alignof(T);
    return *reinterpret_cast<T*>(end + padding);
}

/// A vector that is a std::vector in some versions of FAISS and a MaybeOwnedVector in others.
template <class T>
class VectorField {
public:
    VectorField(const char* owner, const char* path) noexcept
        : plain_(owner, path, FieldBase::Optional),
          maybe_owned_(owner, path, FieldBase::Optional) {}

    Span<T> view(const void* object) const {
        if (plain_.offset) {
            return {plain_(object).data(), plain_(object).size(), nullptr};
        }
        return {maybe_owned_(object).c_ptr, maybe_owned_(object).c_size, nullptr};
    }

    /// The same, given the address of the vector itself.
    Span<T> view_at(const void* vector) const {
        const size_t offset = plain_.offset ? *plain_.offset : *maybe_owned_.offset;
        return view(static_cast<const char*>(vector) - offset);
    }

    /// The values of a vector that owns them. FAISS sees a change only after `refresh`.
    std::vector<T>& values(void* object) const {
        return plain_.offset ? plain_(object) : maybe_owned_(object).owned_data;
    }

    void refresh(void* object) const {
        if (!plain_.offset) {
            maybe_owned_(object).show_owned_data();
        }
    }

    void own(void* object) const {
        if (!plain_.offset) {
            maybe_owned_(object).own();
        }
    }

    /// member_after this vector.
    template <class Member>
    Member& next_member(const void* object) const {
        return plain_.offset ? member_after<Member>(plain_(object))
                             : member_after<Member>(maybe_owned_(object));
    }

    void check_found() const {
        require(plain_.offset || maybe_owned_.offset, plain_.owner, " has no field ", plain_.path);
    }

private:
    Field<std::vector<T>> plain_;
    Field<MaybeOwnedVector<T>> maybe_owned_;
};

namespace index {
inline Field<int> d{"Index", "d"};
inline Field<idx_t> ntotal{"Index", "ntotal"};
inline Field<bool> verbose{"Index", "verbose"};
inline Field<bool> is_trained{"Index", "is_trained"};
inline Field<int> metric_type{"Index", "metric_type"};
inline Field<float> metric_arg{"Index", "metric_arg"};
}  // namespace index

namespace flat {
inline Field<MaybeOwnedVector<uint8_t>> codes{"IndexFlat", "codes"};
}

namespace ivf {
inline Field<void*> quantizer{"IndexIVF", "quantizer"};
inline Field<char> quantizer_trains_alone{"IndexIVF", "quantizer_trains_alone"};
inline Field<bool> own_fields{"IndexIVF", "own_fields"};
inline Field<Struct> cp{"IndexIVF", "cp"};
inline Field<void*> clustering_index{"IndexIVF", "clustering_index"};
inline Field<int> parallel_mode{"IndexIVF", "parallel_mode"};
inline Field<size_t> nlist{"IndexIVF", "nlist"};
inline Field<size_t> nprobe{"IndexIVF", "nprobe"};
inline Field<size_t> max_codes{"IndexIVF", "max_codes"};
inline Field<void*> invlists{"IndexIVF", "invlists"};
inline Field<size_t> code_size{"IndexIVF", "code_size"};
inline Field<bool> by_residual{"IndexIVF", "by_residual"};
inline Field<int> direct_map_type{"IndexIVF", "direct_map.type"};
inline Field<std::vector<idx_t>> direct_map_array{"IndexIVF", "direct_map.array"};
}  // namespace ivf

namespace cp {
inline Field<int> niter{"IndexIVF", "cp.niter"};
inline Field<int> nredo{"IndexIVF", "cp.nredo"};
inline Field<bool> verbose{"IndexIVF", "cp.verbose"};
inline Field<bool> spherical{"IndexIVF", "cp.spherical"};
inline Field<bool> int_centroids{"IndexIVF", "cp.int_centroids"};
inline Field<int> min_points_per_centroid{"IndexIVF", "cp.min_points_per_centroid"};
inline Field<int> max_points_per_centroid{"IndexIVF", "cp.max_points_per_centroid"};
inline Field<int> seed{"IndexIVF", "cp.seed"};
inline Field<uint8_t> init_method{"IndexIVF", "cp.init_method", FieldBase::Optional};
inline Field<double> early_stop_threshold{"IndexIVF", "cp.early_stop_threshold",
                                          FieldBase::Optional};
inline Field<bool> use_super_kmeans{"IndexIVF", "cp.use_super_kmeans", FieldBase::Optional};
}  // namespace cp

namespace invlists {
inline Field<size_t> nlist{"InvertedLists", "nlist"};
inline Field<size_t> code_size{"InvertedLists", "code_size"};
inline Field<std::vector<MaybeOwnedVector<uint8_t>>> codes{"ArrayInvertedLists", "codes"};
inline Field<std::vector<MaybeOwnedVector<idx_t>>> ids{"ArrayInvertedLists", "ids"};
}  // namespace invlists

namespace scanner {
inline Field<idx_t> list_no{"InvertedListScanner", "list_no"};
inline Field<size_t> code_size{"InvertedListScanner", "code_size"};
}  // namespace scanner

namespace hnsw {
inline Field<void*> storage{"IndexHNSW", "storage"};
inline Field<std::vector<int32_t>> cum_nneighbor_per_level{"IndexHNSW",
                                                           "hnsw.cum_nneighbor_per_level"};
inline VectorField<int32_t> levels{"IndexHNSW", "hnsw.levels"};
inline VectorField<size_t> offsets{"IndexHNSW", "hnsw.offsets"};
inline Field<MaybeOwnedVector<int32_t>> neighbors{"IndexHNSW", "hnsw.neighbors"};
inline Field<int32_t> entry_point{"IndexHNSW", "hnsw.entry_point"};
inline Field<int32_t> max_level{"IndexHNSW", "hnsw.max_level"};
inline Field<int32_t> ef_construction{"IndexHNSW", "hnsw.efConstruction"};
inline Field<int32_t> ef_search{"IndexHNSW", "hnsw.efSearch"};
}  // namespace hnsw

namespace wrapper {
inline Field<void*> id_map_index{"IndexIDMap", "index"};
inline VectorField<idx_t> id_map{"IndexIDMap", "id_map"};
inline Field<void*> transformed_index{"IndexPreTransform", "index"};
inline Field<std::vector<void*>> chain{"IndexPreTransform", "chain"};
inline Field<bool> transform_is_trained{"VectorTransform", "is_trained"};
inline Field<void*> base_index{"IndexRefine", "base_index"};
inline Field<void*> refine_index{"IndexRefine", "refine_index"};
inline Field<float> k_factor{"IndexRefine", "k_factor"};
inline Field<bool> own_base_index{"IndexRefine", "own_fields"};
inline Field<bool> own_refine_index{"IndexRefine", "own_refine_index"};
inline Field<void*> nsg_storage{"IndexNSG", "storage"};
inline Field<void*> scaled_index{"IndexRowwiseMinMax", "index"};
inline Field<bool> own_indices{"IndexShards", "own_indices"};
}  // namespace wrapper

namespace search_params {
inline Field<void*> sel{"SearchParametersIVF", "sel"};
inline Field<size_t> nprobe{"SearchParametersIVF", "nprobe"};
inline Field<size_t> max_codes{"SearchParametersIVF", "max_codes"};
inline Field<bool> ensure_topk_full{"SearchParametersIVF", "ensure_topk_full", FieldBase::Optional};
inline Field<size_t> max_empty_result_buckets{"SearchParametersIVF", "max_empty_result_buckets",
                                              FieldBase::Optional};
inline Field<void*> quantizer_params{"SearchParametersIVF", "quantizer_params"};
inline Field<int> ef_search{"SearchParametersHNSW", "efSearch"};
inline Field<void*> base_index_params{"IndexRefineSearchParameters", "base_index_params"};
inline Field<void*> index_params{"SearchParametersPreTransform", "index_params"};
}  // namespace search_params

namespace id_selector {
inline Field<void*> translated{"IDSelectorTranslated", "sel"};
inline Field<const void*> id_map{"IDSelectorTranslated", "id_map"};
inline Field<idx_t> imin{"IDSelectorRange", "imin"};
inline Field<idx_t> imax{"IDSelectorRange", "imax"};
inline Field<int> batch_nbits{"IDSelectorBatch", "nbits"};
inline Field<size_t> bitmap_bytes{"IDSelectorBitmap", "n"};
inline Field<const uint8_t*> bitmap{"IDSelectorBitmap", "bitmap"};
inline Field<size_t> array_size{"IDSelectorArray", "n"};
inline Field<const idx_t*> array_ids{"IDSelectorArray", "ids"};
}  // namespace id_selector

namespace range_result {
inline Field<size_t> nq{"RangeSearchResult", "nq"};
inline Field<size_t*> lims{"RangeSearchResult", "lims"};
inline Field<idx_t*> labels{"RangeSearchResult", "labels"};
inline Field<float*> distances{"RangeSearchResult", "distances"};
}  // namespace range_result

namespace stats {
inline Field<size_t> ivf_queries{"IndexIVFStats", "nq"};
inline Field<size_t> ivf_lists{"IndexIVFStats", "nlist"};
inline Field<size_t> ivf_codes{"IndexIVFStats", "ndis"};
inline Field<size_t> hnsw_queries{"HNSWStats", "n1"};
inline Field<size_t> hnsw_distances{"HNSWStats", "ndis"};
inline Field<size_t> hnsw_hops{"HNSWStats", "nhops"};

/// Searches on any number of threads count into the same statistics.
inline void count(size_t& counter, size_t amount) {
    __atomic_fetch_add(&counter, amount, __ATOMIC_RELAXED);
}
}  // namespace stats

}  // namespace faiss_bebr::wheel
