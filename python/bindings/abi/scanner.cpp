#include <utility>

#include "python/bindings/abi/fields.h"
#include "python/bindings/abi/inverted_lists.h"
#include "python/bindings/abi/vtable_patch.h"

namespace faiss_bebr::wheel {

namespace {

/// The base class's loops over codes are inherited, so their order, which differs between
/// versions, does not matter.
struct ScannerPatch final : VtablePatch {
    ScannerPatch(void* object, std::unique_ptr<IVFImpl::Scanner> scanner)
        : VtablePatch(object), scanner(std::move(scanner)) {}

    std::unique_ptr<IVFImpl::Scanner> scanner;
};

IVFImpl::Scanner& scanner_of(const void* object) {
    return *VtablePatch::of<ScannerPatch>(object).scanner;
}

Subclass make_scanner_class() {
    // No exported class names these three. The import check calls each through the wheel's
    // wrappers.
    Subclass result("InvertedListScannerRBE", "InvertedListScanner");
    result.override(Method<void(const float*)>(0),
                    [](auto self, const float* x) { scanner_of(self).set_query(x); });
    result.override(Method<void(idx_t, float)>(1), [](auto self, idx_t list, float /*distance*/) {
        scanner_of(self).set_list(list);
        scanner::list_no(self) = list;
    });
    result.override(Method<float(const uint8_t*)>(2), [](auto self, const uint8_t* code) {
        return scanner_of(self).distance_to_code(code);
    });
    return result;
}

}  // namespace

void patch_scanner(void* object, std::unique_ptr<IVFImpl::Scanner> scanner, size_t code_size) {
    static const Subclass& scanner_class = keep(make_scanner_class());
    scanner::code_size(object) = code_size;
    VtablePatch::attach(std::make_unique<ScannerPatch>(object, std::move(scanner)), scanner_class);
}

}  // namespace faiss_bebr::wheel
