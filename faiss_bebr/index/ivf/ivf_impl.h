#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "faiss_bebr/index/index_impl.h"
#include "faiss_bebr/index/ivf/host_ivf.h"

namespace faiss_bebr {

/// What faiss::IndexIVF has beyond faiss::Index.
class IVFImpl : public IndexImpl {
public:
    /// IndexIVF::code_size: a code without its list number.
    static size_t list_code_size(const Spec& spec);
    /// What nprobe holds while the index has a target_recall (recall_target.h), as a new one has.
    /// The adapters put it there.
    static size_t stand_in_nprobe(size_t nlist);

    /// The first step of `train`, for more rows than the rest of it needs. Does nothing if the
    /// quantizer is ready.
    virtual void train_quantizer(idx_t n, const float* x) = 0;
    /// Rows whose list is -1 are counted and not stored, as in FAISS.
    virtual void add_core(idx_t n, const float* x, const idx_t* ids, const idx_t* lists) = 0;
    virtual void update_vectors(idx_t n, const idx_t* ids, const float* x) = 0;
    virtual void encode_vectors(idx_t n, const float* x, const idx_t* lists, uint8_t* codes,
                                bool include_list_numbers) const = 0;
    virtual void decode_vectors(idx_t n, const uint8_t* codes, const idx_t* lists,
                                float* x) const = 0;
    virtual void reconstruct_from_offset(idx_t list, idx_t offset, float* out) const = 0;
    /// Appends to `other` the codes that faiss::InvertedLists::subset_type_t `type` selects.
    /// @param other  null stands for an index that is not an RBE index
    virtual void copy_subset_to(IndexImpl* other, int type, idx_t a1, idx_t a2) const = 0;
    /// ArrayInvertedLists::permute_invlists: list i becomes what list order[i] was.
    virtual void permute_lists(const std::vector<size_t>& order) = 0;

    /// The work of a faiss::InvertedListScanner: distances from one query to loose codes.
    class Scanner {
    public:
        virtual ~Scanner() = default;
        virtual void set_query(const float* x) = 0;
        virtual void set_list(idx_t list) = 0;
        virtual float distance_to_code(const uint8_t* code) const = 0;
    };
    virtual std::unique_ptr<Scanner> scanner() const = 0;

    // The work of a faiss::InvertedLists. As in FAISS, changing a list this way leaves the direct
    // map and the ntotal field to the caller.
    virtual size_t list_size(size_t list) const = 0;
    /// Copies entries [first, first + n) of a list; either output may be null.
    virtual void read_entries(size_t list, size_t first, size_t n, idx_t* ids,
                              uint8_t* codes) const = 0;
    /// The same in new arrays, which the caller deletes.
    const uint8_t* copy_codes(size_t list, size_t first, size_t n) const;
    const idx_t* copy_ids(size_t list) const;
    idx_t single_id(size_t list, size_t offset) const;
    /// @return the offset of the first new entry
    virtual size_t add_entries(size_t list, size_t n, const idx_t* ids, const uint8_t* codes) = 0;
    virtual void update_entries(size_t list, size_t first, size_t n, const idx_t* ids,
                                const uint8_t* codes) = 0;
    /// Only shrinks.
    virtual void resize_list(size_t list, size_t size) = 0;
};

constexpr size_t kMaxLists = size_t{1} << 24;
/// Throws unless nlist is within the limits. Call it before FAISS's constructors see the value.
size_t checked_nlist(int64_t nlist);

/// For the constructor of an IndexIVFRBE: throws unless the quantizer has the index's d.
/// @return the quantizer_trains_alone that suits the quantizer
char accept_quantizer(const Spec& spec, const QuantizerInfo& quantizer);

std::unique_ptr<IVFImpl> make_ivf_impl(const Spec& spec, size_t nlist, HostIVF& host);

/// The way out for callers of train_encoder, which cannot run apart from train.
constexpr const char* kTrainInstead = "call train, which keeps a trained quantizer";
constexpr const char* kDecodeInstead = "decode the rows and call train";
constexpr const char* kFloat32Only = "train: RBE indexes take float32 only";

}  // namespace faiss_bebr
