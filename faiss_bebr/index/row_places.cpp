#include "faiss_bebr/index/row_places.h"

#include "faiss_bebr/base/error.h"

namespace faiss_bebr {

RowPlaces::RowPlaces(size_t size, size_t n, const idx_t* ids)
    : n_(n), ids_(ids), old_size_(size), added_(n) {
    if (ids == nullptr) {
        return;
    }
    replaced_.assign(ids, ids + n);
    std::sort(replaced_.begin(), replaced_.end());
    replaced_.erase(std::unique(replaced_.begin(), replaced_.end()), replaced_.end());
    const auto first_new = std::lower_bound(replaced_.begin(), replaced_.end(), size);
    added_ = 0;
    for (auto row = first_new; row != replaced_.end(); ++row, ++added_) {
        require(*row == new_size(), "upsert: id ", static_cast<idx_t>(*row),
                " is neither that of a row nor the next one, which is ", new_size(),
                "; this index numbers its vectors itself, so wrap it in IDMap for other ids; "
                "nothing was changed");
    }
    replaced_.erase(first_new, replaced_.end());
}

}  // namespace faiss_bebr
