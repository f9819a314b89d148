#include "python/bindings/abi/inverted_lists.h"

#include "python/bindings/abi/vtable_patch.h"

namespace faiss_bebr::wheel {

namespace {

struct InvertedListsPatch final : VtablePatch {
    InvertedListsPatch(void* object, const std::shared_ptr<IVFImpl>& impl)
        : VtablePatch(object), weak_impl(impl) {}

    const std::weak_ptr<IVFImpl> weak_impl;
};

std::shared_ptr<IVFImpl> viewed(const void* lists) {
    std::shared_ptr<IVFImpl> impl = VtablePatch::of<InvertedListsPatch>(lists).weak_impl.lock();
    require(impl != nullptr,
            "using the inverted lists of an IndexIVFRBE after the index is gone is not "
            "supported; merge indexes with merge_from");
    return impl;
}

Subclass make_inverted_lists_class() {
    const std::string stock = "ArrayInvertedLists";
    const std::string getter = "_ZNK5faiss18ArrayInvertedLists";
    const std::string setter = "_ZN5faiss18ArrayInvertedLists";
    const std::string inherited = "_ZNK5faiss13InvertedLists";

    Subclass result("InvertedListsRBE", "InvertedLists");
    result.override(Method<size_t(size_t)>(stock, getter + "9list_sizeEm"),
                    [](auto self, size_t list) { return viewed(self)->list_size(list); });
    result.override(Method<const uint8_t*(size_t)>(stock, getter + "9get_codesEm"),
                    [](auto self, size_t list) {
                        return viewed(self)->copy_codes(list, 0, viewed(self)->list_size(list));
                    });
    result.override(Method<const idx_t*(size_t)>(stock, getter + "7get_idsEm"),
                    [](auto self, size_t list) { return viewed(self)->copy_ids(list); });
    result.override(
        Method<const uint8_t*(size_t, size_t)>(stock, inherited + "15get_single_codeEmm"),
        [](auto self, size_t list, size_t at) { return viewed(self)->copy_codes(list, at, 1); });
    result.override(Method<idx_t(size_t, size_t)>(stock, inherited + "13get_single_idEmm"),
                    [](auto self, auto... all) { return viewed(self)->single_id(all...); });
    // These two are empty in most classes, and an empty function may share its address.
    const auto release = [](auto /*self*/, size_t /*list*/, auto copy) { delete[] copy; };
    result.override(Method<void(size_t, const uint8_t*)>(
                        "SliceInvertedLists", "_ZNK5faiss18SliceInvertedLists13release_codesEmPKh"),
                    release);
    result.override(Method<void(size_t, const idx_t*)>(
                        "SliceInvertedLists", "_ZNK5faiss18SliceInvertedLists11release_idsEmPKl"),
                    release);
    result.override(Method<size_t(size_t, size_t, const idx_t*, const uint8_t*)>(
                        stock, setter + "11add_entriesEmmPKlPKh"),
                    [](auto self, auto... all) { return viewed(self)->add_entries(all...); });
    result.override(Method<void(size_t, size_t, size_t, const idx_t*, const uint8_t*)>(
                        stock, setter + "14update_entriesEmmmPKlPKh"),
                    [](auto self, auto... all) { viewed(self)->update_entries(all...); });
    result.override(Method<void(size_t, size_t)>(stock, setter + "6resizeEmm"),
                    [](auto self, auto... all) { viewed(self)->resize_list(all...); });
    return result;
}

const Subclass& inverted_lists_class() {
    static const Subclass& instance = keep(make_inverted_lists_class());
    return instance;
}

}  // namespace

void patch_inverted_lists(void* object, const std::shared_ptr<IVFImpl>& impl) {
    VtablePatch::attach(std::make_unique<InvertedListsPatch>(object, impl), inverted_lists_class());
}

std::shared_ptr<IVFImpl> impl_of_inverted_lists(const void* object) {
    if (object == nullptr || !inverted_lists_class().contains(object)) {
        return nullptr;
    }
    return VtablePatch::of<InvertedListsPatch>(object).weak_impl.lock();
}

}  // namespace faiss_bebr::wheel
