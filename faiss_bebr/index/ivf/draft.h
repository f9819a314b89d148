#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <utility>

#include "faiss_bebr/base/function_ref.h"
#include "faiss_bebr/index/ivf/coder.h"
#include "faiss_bebr/index/ivf/lists.h"

namespace faiss_bebr {

/// The change that writes loose codes into lists, with a second list chosen for each if need be.
/// @param coder  is called only then, and for the lists' lengths
ListChange insertion(const ListContents& contents, FunctionRef<IVFCoder()> coder,
                     const NewEntries& entries, std::optional<size_t> offset = {});

/// Inverted lists as they will be after a change of more than their entries: of their centres,
/// their centroids or their number. It reads the index until it needs a copy, which shares the
/// codes. So searches go on, and a failure changes nothing.
class ListDraft {
public:
    /// Borrows the contents. @param coarse  null if there are no lists yet
    ListDraft(HostIVF& host, IVFCoding coding, const ListContents& contents,
              std::shared_ptr<const CoarseQuantizer> coarse);

    const IVFCoding& coding() const { return coding_; }
    const ListContents& contents() const { return copy_ ? copy_->contents() : *original_; }
    /// Until the next change of this object.
    IVFCoder coder() const { return {coding_, coarse_}; }
    /// By which a vector is assigned to a list.
    Metric routing() const;
    ListChange insertion(const NewEntries& entries) const {
        return faiss_bebr::insertion(
            contents(), [this] { return coder(); }, entries);
    }

    /// Both keep what the stored codes mean.
    void set_further(std::shared_ptr<const FurtherCentres> further);
    void set_codec(std::shared_ptr<const Codec> codec);
    /// The usual centre of every list becomes the codec's own. The caller sees to the contents.
    void set_centroids(Matrix centroids);
    void set_contents(ListContents contents);
    /// Empty lists, one for each centroid.
    void clear_contents();
    void apply(ListChange change);

    bool has_copy() const { return copy_.has_value(); }
    /// Null unless they were set.
    const float* new_centroids() const {
        return has_centroids_ ? coarse_->centroid(0, nullptr) : nullptr;
    }
    /// Never throws.
    void swap_coding(IVFCoding& other) { std::swap(coding_, other); }

private:
    void follow_layout();

    HostIVF& host_;
    IVFCoding coding_;
    const ListContents* original_;
    std::optional<IVFLists> copy_;
    std::shared_ptr<const CoarseQuantizer> coarse_;
    bool has_centroids_ = false;
};

}  // namespace faiss_bebr
