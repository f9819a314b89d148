#include "faiss_bebr/codec/spec.h"

#include <algorithm>
#include <string>

#include "faiss_bebr/base/error.h"

namespace faiss_bebr {

Spec Spec::checked(int64_t d, int64_t nbits, int64_t planes, int metric) {
    const std::string suffix = planes != 0 ? concat("p", planes) : "";
    const std::string name = concat("RBE", nbits, suffix);
    require(d >= 1 && d <= static_cast<int64_t>(kMaxDimension), name, ": d must be from 1 to ",
            kMaxDimension, ", not ", d);
    require(nbits >= 1 && nbits <= static_cast<int64_t>(kMaxBits), name,
            ": the bit count must be from 8 to ", kMaxBits);
    const int64_t below = std::max<int64_t>(nbits / 8 * 8, 8);
    require(nbits % 8 == 0, name, ": the bit count must be a multiple of 8, such as RBE", below,
            suffix, " or RBE", below + 8, suffix);
    require(planes >= 0 && planes <= static_cast<int64_t>(kMaxUniformPlanes), name,
            ": the planes must be from 1 to ", kMaxUniformPlanes);
    if (planes != 0) {
        require(nbits % planes == 0, name, ": the bit count must be a multiple of the ", planes,
                " planes, such as RBE", (nbits / (8 * planes) + 1) * 8 * planes, suffix);
        require(nbits / planes <= static_cast<int64_t>(kMaxDimension), name,
                ": a plane may have at most ", kMaxDimension, " bits");
    }
    require(
        metric == static_cast<int>(Metric::InnerProduct) || metric == static_cast<int>(Metric::L2),
        name, ": metric ", metric, " is not supported; use METRIC_L2 or METRIC_INNER_PRODUCT");
    return {static_cast<size_t>(d), static_cast<size_t>(nbits), static_cast<size_t>(planes),
            static_cast<Metric>(metric)};
}

void Options::validate(const char* call) const {
    require(effort >= 0 && effort <= kMaxEffort, call, ": effort must be from 0 to ", kMaxEffort,
            ", not ", effort);
    require(!symmetric || !unbiased, call,
            ": symmetric and unbiased exclude each other, because a binarized query is no copy of "
            "a stored vector");
    require(lists_per_vector == 1 || lists_per_vector == 2, call,
            ": lists_per_vector must be 1 or 2, not ", lists_per_vector);
    require(edge_bits >= 0 && edge_bits <= kMaxEdgeBits && edge_bits % 8 == 0, call,
            ": edge_bits must be a multiple of 8 from 0 to ", kMaxEdgeBits, ", not ", edge_bits);
}

}  // namespace faiss_bebr
