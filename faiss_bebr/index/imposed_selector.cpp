#include "faiss_bebr/index/imposed_selector.h"

#include <utility>

namespace faiss_bebr {

namespace {

thread_local const Selector* imposed = nullptr;

}  // namespace

ImposedSelector::ImposedSelector(const Selector* selector)
    : outer_(std::exchange(imposed, selector)) {}

ImposedSelector::~ImposedSelector() {
    imposed = outer_;
}

const Selector* ImposedSelector::current() {
    return imposed;
}

}  // namespace faiss_bebr
