#include "faiss_bebr/towers/network_towers.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/simd/kernels.h"
#include "faiss_bebr/towers/rowwise.h"

namespace faiss_bebr {
namespace {

constexpr size_t kRowsAtOnce = 128;  // keeps a hidden layer's values in the cache

void validate(const Affine& layer, size_t inputs, size_t outputs) {
    require(layer.weights.cols == inputs && layer.weights.rows == outputs &&
                layer.bias.size() == outputs && inputs > 0 && outputs > 0,
            "towers: a layer maps ", layer.weights.cols, " values to ", layer.weights.rows,
            " where ", inputs, " to ", outputs, " is needed");
    require(all_finite(layer.weights.values.data(), layer.weights.values.size()) &&
                all_finite(layer.bias.data(), outputs),
            "towers: a weight is not finite");
}

void validate(const FrozenBlock& block, size_t inputs, size_t outputs) {
    if (block.direct.present()) {
        validate(block.direct, inputs, outputs);
    }
    if (!block.direct.present() || block.hidden.present() || block.output.present()) {
        validate(block.hidden, inputs, block.hidden.weights.rows);
        validate(block.output, block.hidden.weights.rows, outputs);
    }
}

void validate(const FrozenTower& tower, size_t d, size_t width, size_t planes) {
    require(tower.input.centre.size() == d && all_finite(tower.input.centre.data(), d) &&
                std::isfinite(tower.input.scale),
            "towers: the centre or scale of the input is not valid");
    const size_t count = tower.blocks.size();
    require(count == 1 || (count % 2 == 1 && count < 2 * kMaxTowerPlanes &&
                           (planes == 0 || count == 2 * planes - 1)),
            "towers: ", count, " blocks cannot make ", planes, " planes");
    for (size_t i = 0; i < count; ++i) {
        validate(tower.blocks[i], i % 2 == 0 ? d : width, i % 2 == 0 ? width : d);
    }
}

/// The paper's recurrence: b += 2^-j sign(W_j(f - normalize(R_j-1(b)))).
Matrix run_loops(const FrozenTower& tower, Rows x, bool signs) {
    const Matrix f = tower.input.apply(x);
    const auto plane = [&](size_t block, const Matrix& input) {
        Matrix values = tower.blocks[block].apply(input);
        if (signs) {
            round_to_planes(values, 1);
        }
        return values;
    };
    Matrix sum = plane(0, f);
    float weight = 1;
    for (size_t block = 1; block < tower.blocks.size(); block += 2) {
        Matrix estimate = tower.blocks[block].apply(sum);
        set_lengths(estimate, std::sqrt(static_cast<float>(f.cols)));
        Matrix residual = f;
        add_scaled(residual, -1, estimate);
        weight /= 2;
        add_scaled(sum, weight, plane(block + 1, residual));
    }
    return sum;
}

/// Writes map(rows) for the n rows of x, a few rows at a time.
template <class Map>
void map_rows(size_t n, const float* x, size_t width, float* out, const Map& map) {
    for (size_t first = 0; first < n; first += kRowsAtOnce) {
        const Matrix result = map(Rows(x + first * width, std::min(kRowsAtOnce, n - first), width));
        out = std::copy(result.values.begin(), result.values.end(), out);
    }
}

Matrix with_length(Matrix x, float radius) {
    if (radius > 0) {
        set_lengths(x, radius);
    }
    return x;
}

}  // namespace

Matrix Affine::apply(const Matrix& x) const {
    Matrix y(x.rows, weights.rows);
    kernels().dots(x.row(0), x.rows, weights.row(0), weights.rows, x.cols, y.row(0));
    add_to_rows(y, 1, bias.data());
    return y;
}

Matrix FrozenBlock::apply(const Matrix& x) const {
    if (!hidden.present()) {
        return direct.apply(x);
    }
    Matrix units = hidden.apply(x);
    for (float& value : units.values) {
        value = std::max(value, 0.0F);
    }
    Matrix y = output.apply(units);
    if (direct.present()) {
        add_scaled(y, 1, direct.apply(x));
    }
    return y;
}

Matrix Standardizer::apply(Rows x) const {
    Matrix f(x.rows, x.cols);
    for (size_t i = 0; i < x.rows; ++i) {
        std::transform(
            x.row(i), x.row(i) + x.cols, centre.begin(), f.row(i),
            [factor = scale](float value, float mean) { return factor * (value - mean); });
    }
    return f;
}

Matrix FrozenTower::floats(Rows x) const {
    return run_loops(*this, x, false);
}

Matrix FrozenTower::levels(Rows x, size_t planes, const Matrix& feedback) const {
    if (blocks.size() > 1) {
        return run_loops(*this, x, true);
    }
    Matrix values = floats(x);
    set_lengths(values, rounding_length(values.cols, planes));
    round_to_planes(values, planes, feedback);
    return values;
}

NetworkTowers::NetworkTowers(TowerModel model) : model_(std::move(model)) {
    require(model_.planes <= kMaxTowerPlanes, "towers: ", model_.planes, " planes are too many");
    require(std::isfinite(model_.radius) && model_.radius >= 0, "towers: the radius is not valid");
    require(model_.planes > 0 ? model_.radius == 1 : !model_.binary_queries,
            "towers: the kind of output does not agree with the planes");
    require(!model_.documents.blocks.empty(), "towers: there is no network");
    const size_t inputs = model_.documents.input.centre.size();
    validate(model_.documents, inputs, output_width(), model_.planes);
    if (model_.queries) {
        validate(*model_.queries, inputs, output_width(), model_.planes);
    }
    validate(model_.unmap, output_width(), inputs);
    const Matrix& feedback = model_.feedback;
    require(
        feedback.rows == 0 || (feedback.rows == output_width() && feedback.cols == feedback.rows &&
                               all_finite(feedback.values.data(), feedback.values.size())),
        "towers: the feedback is not valid");
}

void NetworkTowers::map_queries(size_t n, const float* x, bool symmetric, float* out) const {
    const FrozenTower& tower = model_.queries ? *model_.queries : model_.documents;
    const bool binary = model_.planes > 0 && (symmetric || model_.binary_queries);
    map_rows(n, x, d(), out, [&](Rows rows) {
        return with_length(binary ? tower.levels(rows, model_.planes) : tower.floats(rows),
                           model_.radius);
    });
}

void NetworkTowers::map_documents(size_t n, const float* x, float* out) const {
    const FrozenTower& tower = model_.documents;
    map_rows(n, x, d(), out, [&](Rows rows) {
        return model_.planes > 0 ? tower.levels(rows, model_.planes, model_.feedback)
                                 : with_length(tower.floats(rows), model_.radius);
    });
}

void NetworkTowers::unmap(size_t n, const float* reconstructions, float* out) const {
    map_rows(n, reconstructions, output_width(), out,
             [&](Rows rows) { return model_.unmap.apply(Matrix(rows)); });
}

}  // namespace faiss_bebr
