#include "python/bindings/abi/wheel_runtime.h"

#include <pthread.h>

#include "faiss_bebr/base/runtime.h"
#include "python/bindings/abi/library.h"

namespace faiss_bebr {

namespace {

Runtime wheel_runtime{};
void (*gomp_parallel)(void (*body)(void*), void* data, unsigned threads, unsigned flags) = nullptr;
int (*omp_pause_resource_all)(int kind) = nullptr;
constexpr int kOmpPauseSoft = 1;

template <class Function>
void bind(Function*& pointer, const char* name) {
    pointer = wheel::symbol<Function>(name);
}

template <class Function>
void bind_if_present(Function*& pointer, const char* name) {
    pointer = reinterpret_cast<Function*>(wheel::find_symbol(name));
}

}  // namespace

void wheel::bind_runtime(void (*warn)(const std::string& message)) {
    bind(gomp_parallel, "GOMP_parallel");
    wheel_runtime.run_team = [](void (*body)(void*), void* data, int threads) {
        gomp_parallel(body, data, static_cast<unsigned>(threads), 0);
    };
    bind(wheel_runtime.omp_get_max_threads, "omp_get_max_threads");
    bind(wheel_runtime.omp_set_num_threads, "omp_set_num_threads");
    bind(wheel_runtime.omp_in_parallel, "omp_in_parallel");
    bind(wheel_runtime.omp_get_level, "omp_get_level");
    bind(wheel_runtime.check_interrupt, "_ZN5faiss17InterruptCallback5checkEv");
    wheel_runtime.warn = warn;

    Blas& blas = wheel_runtime.blas;
    bind(blas.sgemm, "sgemm_");
    bind(blas.ssyevd, "ssyevd_");
    bind(blas.sgesdd, "sgesdd_");
    bind(blas.sposv, "sposv_");
    bind(blas.sgeqrf, "sgeqrf_");
    bind(blas.sorgqr, "sorgqr_");
    bind_if_present(blas.openblas_get_parallel, "openblas_get_parallel");
    bind_if_present(blas.openblas_get_num_threads, "openblas_get_num_threads");
    bind_if_present(blas.openblas_set_num_threads, "openblas_set_num_threads");
    bind_if_present(blas.openblas_get_corename, "openblas_get_corename");

    // A forked child would wait for ever for the idle OpenMP threads of the thread that forked.
    bind(omp_pause_resource_all, "omp_pause_resource_all");
    pthread_atfork([] { omp_pause_resource_all(kOmpPauseSoft); }, nullptr, nullptr);
}

const Runtime& runtime() {
    return wheel_runtime;
}

}  // namespace faiss_bebr
