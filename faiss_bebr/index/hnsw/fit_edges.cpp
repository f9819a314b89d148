#include "faiss_bebr/index/hnsw/fit_edges.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "faiss_bebr/base/random.h"
#include "faiss_bebr/codec/outliers.h"
#include "faiss_bebr/index/hnsw/node_points.h"

namespace faiss_bebr {

namespace {

constexpr size_t kSampledNodes = 512;

struct EdgeSpread {
    std::vector<float> variances;  ///< of the edges at length 1, for each coordinate of a point
    float usual_norm = 0;
};

EdgeSpread measure_edges(const FlatCodes& rows, const HNSWView& graph) {
    const Kernels& simd = kernels();
    const PointSpace space(rows.codec());
    const size_t size = space.size();
    std::vector<float> point(size);
    std::vector<float> edge(size);
    std::vector<float> norms;
    // A share of even spread, for a graph that has no edges yet.
    std::vector<float> sums(size);
    std::fill_n(sums.begin(), space.axes(), 1 / static_cast<float>(space.axes()));
    for (const size_t node : Random(rows.options.seed).sample(graph.size, kSampledNodes)) {
        write_point(space, rows.store, node, point.data());
        graph.for_each_neighbor(node, 0, [&](NodeId neighbor) {
            write_point(space, rows.store, neighbor, edge.data());
            simd.add_scaled(-1, point.data(), edge.data(), size, edge.data());
            if (const float square = dot(edge.data(), edge.data(), size); std::isnormal(square)) {
                for (size_t i = 0; i < size; ++i) {
                    sums[i] += edge[i] * edge[i] / square;
                }
            }
        });
        simd.add_scaled(1, space.centre(), point.data(), size, point.data());
        const float square = dot(point.data(), point.data(), size);
        norms.push_back(std::isfinite(square) ? std::sqrt(square) : 0);
    }
    simd.add_scaled(1 / std::accumulate(sums.begin(), sums.end(), 0.0F), sums.data(), nullptr, size,
                    sums.data());
    sums.resize(round_up(space.axes(), 8));
    return {std::move(sums), quantile(std::move(norms), 0.5F)};
}

}  // namespace

EdgeModel fit_edge_model(const FlatCodes& rows, const HNSWView& graph) {
    const EdgeSpread spread = measure_edges(rows, graph);
    // A byte is one plane of eight axes. It goes where it removes the most error from a score,
    // which is the edge's variance times the query's. Queries spread more evenly than edges do.
    std::vector<float> gains(spread.variances.size() / 8);
    for (size_t axis = 0; axis < spread.variances.size(); ++axis) {
        gains[axis / 8] += spread.variances[axis] * std::sqrt(spread.variances[axis]);
    }
    std::vector<size_t> planes(gains.size());
    const auto next_gain = [&](size_t group) {
        return gains[group] * (normal_error(planes[group]) - normal_error(planes[group] + 1));
    };
    EdgeModel model{{}, {}, spread.usual_norm, graph.size};
    for (int bits = 0; bits < rows.options.edge_bits; bits += 8) {
        size_t best = 0;
        for (size_t group = 1; group < gains.size(); ++group) {
            best = next_gain(group) > next_gain(best) ? group : best;
        }
        ++planes[best];
        model.first_axes.push_back(8 * best);
    }
    std::vector<int> taken(planes.size());
    for (const uint32_t first : model.first_axes) {
        const size_t count = std::min(planes[first / 8], kMaxPlanes);
        const float weight =
            std::ldexp(normal_step(count), static_cast<int>(count) - 2 - taken[first / 8]++);
        for (size_t axis = first; axis < first + 8; ++axis) {
            model.weights.push_back(std::min(weight * std::sqrt(spread.variances[axis]), 2.0F));
        }
    }
    return model;
}

}  // namespace faiss_bebr
