#include "faiss_bebr/simd/linalg.h"

#include <algorithm>
#include <cassert>
#include <mutex>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/fork.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/runtime.h"
#include "faiss_bebr/base/span.h"
#include "faiss_bebr/simd/packed_gemm.h"

namespace faiss_bebr {

namespace {

/// While one lives, an OpenBLAS with a thread pool of its own leaves it idle. That is one setting
/// for the whole process, so its users are counted.
class OwnPoolOff {
public:
    OwnPoolOff() {
        const std::lock_guard<std::mutex> lock(mutex_);
        if (has_own_pool() && users_++ == 0) {
            threads_ = runtime().blas.openblas_get_num_threads();
            runtime().blas.openblas_set_num_threads(1);
        }
    }
    ~OwnPoolOff() {
        const std::lock_guard<std::mutex> lock(mutex_);
        if (has_own_pool() && --users_ == 0) {
            runtime().blas.openblas_set_num_threads(threads_);
        }
    }
    OwnPoolOff(const OwnPoolOff&) = delete;
    OwnPoolOff& operator=(const OwnPoolOff&) = delete;

private:
    static bool has_own_pool() {
        const Blas& blas = runtime().blas;
        return blas.openblas_get_parallel != nullptr && blas.openblas_get_parallel() == 1;
    }

    static inline ForkSafe<std::mutex> mutex_;
    static inline int users_ = 0;
    static inline int threads_ = 1;
};

/// While one lives, a BLAS call from this thread uses no other.
class SerialBlas {
public:
    SerialBlas() { runtime().omp_set_num_threads(1); }
    ~SerialBlas() { runtime().omp_set_num_threads(threads_); }
    SerialBlas(const SerialBlas&) = delete;
    SerialBlas& operator=(const SerialBlas&) = delete;

private:
    OwnPoolOff pool_off_;
    int threads_ = runtime().omp_get_max_threads();
};

int narrow(size_t value) {
    return static_cast<int>(value);
}

/// Calls a LAPACK routine twice: to ask for the size of its work space, and to run.
template <class Call>
void with_work_space(const char* name, const Call& call) {
    const SerialBlas serial;
    float wanted = 0;
    int size = -1;
    int info = 0;
    call(&wanted, &size, &info);
    // A float cannot hold every integer, so the answer may have been rounded down.
    size = static_cast<int>(wanted * 1.001) + 16;
    std::vector<float> work(size);
    call(work.data(), &size, &info);
    require(info == 0, "train: LAPACK's ", name, " failed with code ", info);
}

/// Cuts `size` into even pieces of at most `most`, and into two if that is worth a thread.
size_t piece_size(size_t size, size_t most, bool split) {
    const size_t pieces = std::max<size_t>(divide_up(size, most), split ? 2 : 1);
    return round_up(divide_up(size, pieces), 16);
}

}  // namespace

Matrix::Matrix(Rows source) : Matrix(source.rows, source.cols) {
    for (size_t i = 0; i < rows; ++i) {
        std::copy_n(source.row(i), cols, row(i));
    }
}

void gemm(Rows a, Transpose ta, Rows b, Transpose tb, float* c, size_t c_stride, float alpha,
          float beta) {
    const bool flip_a = ta == Transpose::Yes;
    const bool flip_b = tb == Transpose::Yes;
    const size_t rows = flip_a ? a.cols : a.rows;
    const size_t inner = flip_a ? a.rows : a.cols;
    const size_t cols = flip_b ? b.rows : b.cols;
    require(inner == (flip_b ? b.cols : b.rows), "gemm: the inner sizes differ");
    if (rows == 0 || cols == 0) {
        return;
    }
    const size_t step = piece_size(rows, 256, rows * cols * inner > (1U << 22));
    const bool own_kernels = blas_misjudges_cpu();
    const OwnPoolOff pool_off;
    parallel_ranges(rows, step, [&](size_t first, size_t count) {
        if (own_kernels) {
            return packed_gemm(flip_a ? a.some_cols(first, count) : a.some_rows(first, count), ta,
                               b, tb, c + first * c_stride, c_stride, alpha, beta);
        }
        const SerialBlas serial;
        // BLAS is column-major, so it computes the transpose: op(b)^T op(a)^T.
        const int m = narrow(cols);
        const int n = narrow(count);
        const int k = narrow(inner);
        const int lda = narrow(std::max<size_t>(a.stride, 1));
        const int ldb = narrow(std::max<size_t>(b.stride, 1));
        const int ldc = narrow(c_stride);
        runtime().blas.sgemm(flip_b ? "T" : "N", flip_a ? "T" : "N", &m, &n, &k, &alpha, b.data,
                             &ldb, flip_a ? a.data + first : a.row(first), &lda, &beta,
                             c + first * c_stride, &ldc);
    });
}

Matrix times(Rows a, Rows b) {
    Matrix c(a.rows, b.cols);
    gemm(a, Transpose::No, b, Transpose::No, c.row(0), c.cols);
    return c;
}

Matrix times_transposed(Rows a, Rows b) {
    Matrix c(a.rows, b.rows);
    gemm(a, Transpose::No, b, Transpose::Yes, c.row(0), c.cols);
    return c;
}

Matrix transposed_times(Rows a, Rows b) {
    Matrix c(a.cols, b.cols);
    gemm(a, Transpose::Yes, b, Transpose::No, c.row(0), c.cols);
    return c;
}

Matrix transposed(Rows a) {
    Matrix t(a.cols, a.rows);
    for (size_t i = 0; i < a.rows; ++i) {
        for (size_t j = 0; j < a.cols; ++j) {
            t.row(j)[i] = a.row(i)[j];
        }
    }
    return t;
}

Eigen symmetric_eigen(Matrix a) {
    const int n = narrow(a.rows);
    std::vector<float> values(n);
    std::vector<int> integers(3 + 5 * a.rows);
    const int integer_count = narrow(integers.size());
    with_work_space("ssyevd", [&](float* work, const int* size, int* info) {
        runtime().blas.ssyevd("V", "L", &n, a.row(0), &n, values.data(), work, size,
                              integers.data(), &integer_count, info);
    });
    std::reverse(values.begin(), values.end());
    for (size_t i = 0; i < a.rows / 2; ++i) {
        std::swap_ranges(a.row(i), a.row(i + 1), a.row(a.rows - 1 - i));
    }
    return {std::move(values), std::move(a)};
}

Matrix nearest_orthogonal(Matrix a) {
    // LAPACK sees a^T = U S V^T; its column-major U and V^T are the row-major U^T and V.
    const int m = narrow(a.cols);
    const int n = narrow(a.rows);
    const int rank = std::min(m, n);
    Matrix u_transposed(rank, m);
    Matrix v(n, rank);
    std::vector<float> singular(rank);
    std::vector<int> integers(8 * singular.size());
    with_work_space("sgesdd", [&](float* work, const int* size, int* info) {
        runtime().blas.sgesdd("S", &m, &n, a.row(0), &m, singular.data(), u_transposed.row(0), &m,
                              v.row(0), &rank, work, size, integers.data(), info);
    });
    return times(v, u_transposed);
}

Matrix orthonormal_rows(const Matrix& a, size_t count) {
    assert(count <= a.cols);
    Matrix q(count, a.cols);
    const size_t given = std::min(count, a.rows);
    std::copy_n(a.row(0), given * a.cols, q.row(0));
    const int m = narrow(a.cols);
    const int n = narrow(count);
    const int k = narrow(given);
    std::vector<float> tau(given + 1);
    with_work_space("sgeqrf", [&](float* work, const int* size, int* info) {
        runtime().blas.sgeqrf(&m, &k, q.row(0), &m, tau.data(), work, size, info);
    });
    with_work_space("sorgqr", [&](float* work, const int* size, int* info) {
        runtime().blas.sorgqr(&m, &n, &k, q.row(0), &m, tau.data(), work, size, info);
    });
    return q;
}

Matrix random_normal(size_t rows, size_t cols, Random& random) {
    Matrix matrix(rows, cols);
    for (float& value : matrix.values) {
        value = random.normal();
    }
    return matrix;
}

Matrix solve_positive(Matrix a, Rows b) {
    Matrix columns = transposed(b);
    const int n = narrow(a.rows);
    const int count = narrow(b.cols);
    int info = 0;
    {
        const SerialBlas serial;
        runtime().blas.sposv("L", &n, &count, a.row(0), &n, columns.row(0), &n, &info);
    }
    require(info == 0, "train: a least-squares system is singular (sposv code ", info, ")");
    return transposed(columns);
}

}  // namespace faiss_bebr
