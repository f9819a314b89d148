#pragma once

#include "faiss_bebr/scan/selector.h"

namespace faiss_bebr {

/// For as long as this object lives, an RBE index that this thread asks for a search takes this
/// selector. FAISS's wrappers cannot pass one on: each wants parameters of its own type, and
/// IndexIDMap writes to those while it searches.
class ImposedSelector {
public:
    /// @param selector  borrowed; null imposes none, and hides any outer one
    explicit ImposedSelector(const Selector* selector);
    ~ImposedSelector();
    ImposedSelector(const ImposedSelector&) = delete;
    ImposedSelector& operator=(const ImposedSelector&) = delete;

    /// That of the innermost such object on this thread, or null.
    static const Selector* current();

private:
    const Selector* outer_;
};

}  // namespace faiss_bebr
