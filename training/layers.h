#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "faiss_bebr/simd/linalg.h"
#include "faiss_bebr/towers/network_towers.h"
#include "faiss_bebr/training_options.h"

// Differentiable layers over a batch of rows. Each backward call answers the last forward call,
// and replaces the gradients of the layer's parameters.

namespace faiss_bebr::training {

struct Parameter {
    Matrix value;
    Matrix gradient;
    bool decays = false;  ///< whether weight decay pulls it towards zero
    float pace = 1;       ///< its share of the learning rate

    Parameter() = default;
    explicit Parameter(Matrix start) : value(std::move(start)), gradient(value.rows, value.cols) {}
};

/// The numbers that a network keeps from step to step.
struct Weights {
    std::vector<Parameter*> parameters;
    std::vector<Matrix*> statistics;
};

class Linear {
public:
    Linear() = default;
    /// @param weights  outputs x inputs
    Linear(Matrix weights, bool has_bias);

    bool present() const { return weights_.value.rows != 0; }
    /// Adds the layer's output to y, which may be empty.
    void forward(Rows x, Matrix& y) const;
    void backward(Rows x, const Matrix& gradient);
    /// Adds the gradient of the input to `sum`, which may be empty.
    void pass_back(Rows gradient, Matrix& sum) const;

    void let_decay() { weights_.decays = true; }
    void set_pace(float pace) { weights_.pace = pace; }
    void collect(Weights& weights);
    Affine freeze() const;

private:
    Parameter weights_;
    Parameter bias_;
};

/// BatchNorm, ReLU and dropout, in one pass.
class NormRelu {
public:
    NormRelu() = default;
    NormRelu(size_t width, double dropout);

    /// @param random  chooses the units to drop
    const Matrix& forward(Matrix x, Random& random);
    const Matrix& output() const { return output_; }
    Matrix backward(Matrix gradient);

    void collect(Weights& weights);
    /// The layer before this one, followed by BatchNorm with its running statistics.
    Affine fold_into(Affine layer) const;

private:
    void forward_columns(size_t first, size_t count, Random random);
    void backward_columns(size_t first, size_t count, Matrix& gradient);

    uint8_t dropped_ = 0;  ///< out of 256
    float boost_ = 1;      ///< of the units that are kept, so that the mean stays
    Parameter gain_;
    Parameter shift_;
    Matrix running_mean_;
    Matrix running_variance_;

    std::vector<float> inverse_deviation_;
    Matrix normalized_;
    Matrix output_;
};

/// One W or R of the paper: Linear, BatchNorm, ReLU, Linear, with a linear path beside them.
class Block {
public:
    /// @param start  outputs x inputs. With a linear path, the block starts as this map exactly;
    ///               without one, it starts at random.
    /// @param pace   of the linear path's weights
    Block(Matrix start, float pace, const TrainingOptions& options, Random& random);

    Matrix forward(Matrix x, Random& random);
    /// @return the gradient of the input, or nothing unless `to_input`
    Matrix backward(const Matrix& gradient, bool to_input);

    void collect(Weights& weights);
    FrozenBlock freeze() const;

private:
    Linear direct_;
    Linear hidden_;
    NormRelu norm_;
    Linear output_;
    Matrix input_;
};

/// Brings each row to one length.
class Normalize {
public:
    Matrix forward(Matrix x, float length);
    Matrix backward(Matrix gradient) const;

private:
    float length_ = 1;
    std::vector<float> factors_;
    Matrix output_;
};

enum class Signs : uint8_t {
    Hard,
    /// The function whose true derivative is the straight-through estimate, for checking it.
    Clamped,
    None,
};

/// round_to_planes, with gradients passed straight through where |x| <= reach.
class StraightThrough {
public:
    Matrix forward(Matrix x, size_t planes, float reach, Signs signs, const Matrix& feedback = {});
    Matrix backward(Matrix gradient) const;

private:
    float reach_ = 0;
    Matrix input_;
};

}  // namespace faiss_bebr::training
