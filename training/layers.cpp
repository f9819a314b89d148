#include "training/layers.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/span.h"
#include "faiss_bebr/simd/kernels.h"
#include "faiss_bebr/towers/rowwise.h"

namespace faiss_bebr::training {
namespace {

constexpr float kNormEpsilon = 1e-5F;
constexpr float kNormMomentum = 0.1F;
/// BatchNorm's columns are independent, so each thread takes a strip of them.
constexpr size_t kStrip = 256;
using Strip = std::array<float, kStrip>;

Matrix filled_row(size_t width, float value) {
    Matrix row(1, width);
    std::fill(row.values.begin(), row.values.end(), value);
    return row;
}

/// Weights that keep the variance of the input.
Matrix random_weights(size_t outputs, size_t inputs, Random& random) {
    Matrix weights = random_normal(outputs, inputs, random);
    scale(weights, 1 / std::sqrt(static_cast<float>(inputs)));
    return weights;
}

/// sum += a op(b), where an empty sum stands for zeros.
void add_product(Rows a, Rows b, Transpose tb, Matrix& sum) {
    if (sum.rows == 0) {
        sum = Matrix(a.rows, tb == Transpose::Yes ? b.rows : b.cols);
    }
    gemm(a, Transpose::No, b, tb, sum.row(0), sum.cols, 1, 1);
}

}  // namespace

Linear::Linear(Matrix weights, bool has_bias)
    : weights_(std::move(weights)), bias_(Matrix(has_bias ? 1 : 0, weights_.value.rows)) {}

void Linear::forward(Rows x, Matrix& y) const {
    add_product(x, weights_.value, Transpose::Yes, y);
    if (bias_.value.rows != 0) {
        add_to_rows(y, 1, bias_.value.row(0));
    }
}

void Linear::backward(Rows x, const Matrix& gradient) {
    gemm(gradient, Transpose::Yes, x, Transpose::No, weights_.gradient.row(0), x.cols);
    std::vector<float>& of_bias = bias_.gradient.values;
    std::fill(of_bias.begin(), of_bias.end(), 0.0F);
    for (size_t i = 0; i < gradient.rows && !of_bias.empty(); ++i) {
        add_scaled(of_bias.data(), 1, gradient.row(i), gradient.cols);
    }
}

void Linear::pass_back(Rows gradient, Matrix& sum) const {
    add_product(gradient, weights_.value, Transpose::No, sum);
}

void Linear::collect(Weights& weights) {
    for (Parameter* parameter : {&weights_, &bias_}) {
        if (parameter->value.rows != 0) {
            weights.parameters.push_back(parameter);
        }
    }
}

Affine Linear::freeze() const {
    Affine layer{weights_.value, bias_.value.values};
    layer.bias.resize(layer.weights.rows);
    return layer;
}

NormRelu::NormRelu(size_t width, double dropout)
    : dropped_(static_cast<uint8_t>(dropout * 256)),
      boost_(256 / static_cast<float>(256 - dropped_)),
      gain_(filled_row(width, 1)),
      shift_(Matrix(1, width)),
      running_mean_(1, width),
      running_variance_(filled_row(width, 1)),
      inverse_deviation_(width) {}

const Matrix& NormRelu::forward(Matrix x, Random& random) {
    normalized_ = std::move(x);
    if (output_.rows != normalized_.rows) {
        output_ = Matrix(normalized_.rows, normalized_.cols);
    }
    const uint64_t seed = random.next();
    parallel_ranges(output_.cols, kStrip, [&](size_t first, size_t count) {
        forward_columns(first, count, Random(mix_bits(seed + first)));
    });
    return output_;
}

void NormRelu::forward_columns(size_t first, size_t count, Random random) {
    const size_t n = normalized_.rows;
    const float share = 1 / static_cast<float>(n);
    Strip mean{};
    Strip variance{};
    for (size_t i = 0; i < n; ++i) {
        add_scaled(mean.data(), share, normalized_.row(i) + first, count);
    }
    for (size_t i = 0; i < n; ++i) {
        const float* x = normalized_.row(i) + first;
        for (size_t j = 0; j < count; ++j) {
            variance[j] += share * (x[j] - mean[j]) * (x[j] - mean[j]);
        }
    }
    Strip inverse{};
    for (size_t j = 0; j < count; ++j) {
        inverse[j] = inverse_deviation_[first + j] = 1 / std::sqrt(variance[j] + kNormEpsilon);
        float& running_mean = running_mean_.values[first + j];
        float& running_variance = running_variance_.values[first + j];
        running_mean += kNormMomentum * (mean[j] - running_mean);
        running_variance += kNormMomentum * (variance[j] - running_variance);
    }
    const float* gain = gain_.value.row(0) + first;
    const float* shift = shift_.value.row(0) + first;
    const uint8_t dropped = dropped_;
    const float boost = boost_;
    std::array<uint8_t, kStrip> draws{};
    for (size_t i = 0; i < n; ++i) {
        for (size_t j = 0; j < count && dropped > 0; j += sizeof(uint64_t)) {
            store_unaligned(&draws[j], random.next());
        }
        float* x = normalized_.row(i) + first;
        float* y = output_.row(i) + first;
        for (size_t j = 0; j < count; ++j) {
            x[j] = (x[j] - mean[j]) * inverse[j];
            const float kept = boost * static_cast<float>(draws[j] >= dropped);
            y[j] = kept * std::max(x[j] * gain[j] + shift[j], 0.0F);
        }
    }
}

Matrix NormRelu::backward(Matrix gradient) {
    parallel_ranges(gradient.cols, kStrip,
                    [&](size_t first, size_t count) { backward_columns(first, count, gradient); });
    return gradient;
}

void NormRelu::backward_columns(size_t first, size_t count, Matrix& gradient) {
    const float boost = boost_;
    Strip of_shift{};
    Strip of_gain{};
    for (size_t i = 0; i < gradient.rows; ++i) {
        float* g = gradient.row(i) + first;
        const float* x = normalized_.row(i) + first;
        const float* y = output_.row(i) + first;
        for (size_t j = 0; j < count; ++j) {
            const float passed = boost * g[j] * static_cast<float>(y[j] > 0);
            g[j] = passed;
            of_shift[j] += passed;
            of_gain[j] += passed * x[j];
        }
    }
    std::copy_n(of_shift.begin(), count, shift_.gradient.row(0) + first);
    std::copy_n(of_gain.begin(), count, gain_.gradient.row(0) + first);

    const float share = 1 / static_cast<float>(gradient.rows);
    const float* gain = gain_.value.row(0) + first;
    const float* inverse = inverse_deviation_.data() + first;
    for (size_t i = 0; i < gradient.rows; ++i) {
        float* g = gradient.row(i) + first;
        const float* x = normalized_.row(i) + first;
        for (size_t j = 0; j < count; ++j) {
            g[j] = gain[j] * inverse[j] * (g[j] - share * (of_shift[j] + x[j] * of_gain[j]));
        }
    }
}

void NormRelu::collect(Weights& weights) {
    weights.parameters.insert(weights.parameters.end(), {&gain_, &shift_});
    weights.statistics.insert(weights.statistics.end(), {&running_mean_, &running_variance_});
}

Affine NormRelu::fold_into(Affine layer) const {
    for (size_t j = 0; j < layer.weights.rows; ++j) {
        const float factor =
            gain_.value.values[j] / std::sqrt(running_variance_.values[j] + kNormEpsilon);
        scale(layer.weights.row(j), factor, layer.weights.cols);
        layer.bias[j] = (layer.bias[j] - running_mean_.values[j]) * factor + shift_.value.values[j];
    }
    return layer;
}

Block::Block(Matrix start, float pace, const TrainingOptions& options, Random& random) {
    const size_t hidden = options.hidden;
    const bool linear_path = options.linear_path;
    if (hidden > 0) {
        // BatchNorm would cancel a bias of the hidden layer.
        hidden_ = Linear(random_weights(hidden, start.cols, random), false);
        norm_ = NormRelu(hidden, options.dropout);
        output_ = linear_path ? Linear(Matrix(start.rows, hidden), false)
                              : Linear(random_weights(start.rows, hidden, random), true);
        hidden_.let_decay();
        output_.let_decay();
    }
    if (linear_path) {
        direct_ = Linear(std::move(start), true);
        direct_.set_pace(pace);
    }
}

Matrix Block::forward(Matrix x, Random& random) {
    input_ = std::move(x);
    Matrix y;
    if (direct_.present()) {
        direct_.forward(input_, y);
    }
    if (hidden_.present()) {
        Matrix units;
        hidden_.forward(input_, units);
        output_.forward(norm_.forward(std::move(units), random), y);
    }
    return y;
}

Matrix Block::backward(const Matrix& gradient, bool to_input) {
    Matrix of_input;
    const auto through = [&](Linear& layer, const Matrix& of_output) {
        layer.backward(input_, of_output);
        if (to_input) {
            layer.pass_back(of_output, of_input);
        }
    };
    if (direct_.present()) {
        through(direct_, gradient);
    }
    if (hidden_.present()) {
        output_.backward(norm_.output(), gradient);
        Matrix of_units;
        output_.pass_back(gradient, of_units);
        through(hidden_, norm_.backward(std::move(of_units)));
    }
    return of_input;
}

void Block::collect(Weights& weights) {
    direct_.collect(weights);
    if (hidden_.present()) {
        hidden_.collect(weights);
        norm_.collect(weights);
        output_.collect(weights);
    }
}

FrozenBlock Block::freeze() const {
    return {direct_.freeze(), norm_.fold_into(hidden_.freeze()), output_.freeze()};
}

Matrix Normalize::forward(Matrix x, float length) {
    length_ = length;
    factors_ = set_lengths(x, length);
    output_ = x;
    return x;
}

Matrix Normalize::backward(Matrix gradient) const {
    for (size_t i = 0; i < gradient.rows; ++i) {
        float* g = gradient.row(i);
        const float along = dot(g, output_.row(i), gradient.cols) / (length_ * length_);
        add_scaled(g, -along, output_.row(i), gradient.cols);
        scale(g, factors_[i], gradient.cols);
    }
    return gradient;
}

Matrix StraightThrough::forward(Matrix x, size_t planes, float reach, Signs signs,
                                const Matrix& feedback) {
    if (signs == Signs::None) {
        input_ = {};
        return x;
    }
    reach_ = reach;
    input_ = x;
    if (signs == Signs::Hard) {
        round_to_planes(x, planes, feedback);
    } else {
        for (float& value : x.values) {
            value = std::clamp(value, -reach, reach);
        }
    }
    return x;
}

Matrix StraightThrough::backward(Matrix gradient) const {
    const float reach = reach_;
    for (size_t i = 0; i < input_.values.size(); ++i) {
        gradient.values[i] *= static_cast<float>(std::abs(input_.values[i]) <= reach);
    }
    return gradient;
}

}  // namespace faiss_bebr::training
