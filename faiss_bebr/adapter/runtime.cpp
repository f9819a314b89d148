#include "faiss_bebr/base/runtime.h"

#include <faiss/impl/AuxIndexStructures.h>
#include <omp.h>
#include <pthread.h>

#include <cstdio>
#include <type_traits>

#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#endif

// NOLINTBEGIN(readability-identifier-naming): Fortran's names
extern "C" {
std::remove_pointer_t<decltype(faiss_bebr::Blas::sgemm)> sgemm_;
std::remove_pointer_t<decltype(faiss_bebr::Blas::ssyevd)> ssyevd_;
std::remove_pointer_t<decltype(faiss_bebr::Blas::sgesdd)> sgesdd_;
std::remove_pointer_t<decltype(faiss_bebr::Blas::sposv)> sposv_;
std::remove_pointer_t<decltype(faiss_bebr::Blas::sgeqrf)> sgeqrf_;
std::remove_pointer_t<decltype(faiss_bebr::Blas::sorgqr)> sorgqr_;

// Null with another BLAS.
[[gnu::weak]] int openblas_get_parallel();
[[gnu::weak]] int openblas_get_num_threads();
[[gnu::weak]] void openblas_set_num_threads(int threads);
[[gnu::weak]] char* openblas_get_corename();
}
// NOLINTEND(readability-identifier-naming)

namespace faiss_bebr {

namespace {

#ifdef __SANITIZE_THREAD__
// ThreadSanitizer cannot see GCC's OpenMP start and join a team.
[[gnu::no_sanitize_thread]] void run_team(void (*body)(void*), void* data, int threads) {
    char start = 0;
    char finish = 0;
    __tsan_release(&start);
#pragma omp parallel num_threads(threads)
    {
        __tsan_acquire(&start);
        body(data);
        __tsan_release(&finish);
    }
    __tsan_acquire(&finish);
}
#else
void run_team(void (*body)(void*), void* data, int threads) {
#pragma omp parallel num_threads(threads)
    body(data);
}
#endif

/// A forked child would wait for ever for the idle OpenMP threads of the thread that forked. So
/// they end before the fork, and each process starts new ones when it needs them.
[[gnu::constructor]] void end_threads_before_forks() {
    pthread_atfork([] { omp_pause_resource_all(omp_pause_soft); }, nullptr, nullptr);
}

void warn(const std::string& message) {
    static_cast<void>(std::fprintf(stderr, "WARNING %s\n", message.c_str()));
}

}  // namespace

const Runtime& runtime() {
    static const Runtime linked{
        omp_get_max_threads,
        omp_set_num_threads,
        omp_in_parallel,
        omp_get_level,
        run_team,
        faiss::InterruptCallback::check,
        warn,
        {sgemm_, ssyevd_, sgesdd_, sposv_, sgeqrf_, sorgqr_, openblas_get_parallel,
         openblas_get_num_threads, openblas_set_num_threads, openblas_get_corename}};
    return linked;
}

}  // namespace faiss_bebr
