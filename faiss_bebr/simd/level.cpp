#include "faiss_bebr/simd/level.h"

#include <atomic>
#include <cstdlib>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

namespace {

std::vector<const Kernels*> runnable_kernels() {
    std::vector<const Kernels*> sets = {&kScalarKernels};
#if defined(__x86_64__)
    __builtin_cpu_init();
    // Every CPU with these also has F16C and POPCNT.
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") ||
        !__builtin_cpu_supports("bmi2")) {
        return sets;
    }
    sets.push_back(&kAvx2Kernels);
    if (!__builtin_cpu_supports("avx512bw") || !__builtin_cpu_supports("avx512dq") ||
        !__builtin_cpu_supports("avx512vl")) {
        return sets;
    }
    sets.push_back(&kAvx512Kernels);
    if (__builtin_cpu_supports("avx512vbmi") && __builtin_cpu_supports("avx512vnni")) {
        sets.push_back(&kAvx512VbmiKernels);
    }
#elif defined(__aarch64__)
    sets.push_back(&kNeonKernels);
#endif
    return sets;
}

const Kernels* kernels_named(const std::string& name, const char* source) {
    std::string names;
    for (const Kernels* set : runnable_kernels()) {
        if (name == set->name) {
            return set;
        }
        names += concat(names.empty() ? "" : ", ", set->name);
    }
    fail(source, ": this CPU has no kernels called \"", name, "\"; it runs ", names);
}

}  // namespace

std::atomic<const Kernels*> chosen_kernels{nullptr};

const Kernels& choose_kernels() {
    const char* name = std::getenv("FAISS_BEBR_SIMD");
    const Kernels* const set = name != nullptr && *name != '\0'
                                   ? kernels_named(name, "FAISS_BEBR_SIMD")
                                   : runnable_kernels().back();
    chosen_kernels = set;
    return *set;
}

std::vector<std::string> simd_levels() {
    std::vector<std::string> names;
    for (const Kernels* set : runnable_kernels()) {
        names.emplace_back(set->name);
    }
    return names;
}

std::string simd_level() {
    return kernels().name;
}

void set_simd_level(const std::string& name) {
    chosen_kernels = kernels_named(name, "set_simd_level");
}

}  // namespace faiss_bebr
