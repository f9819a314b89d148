#include "training/network.h"

#include <cmath>
#include <utility>

#include "faiss_bebr/towers/rowwise.h"
#include "training/linear_maps.h"

namespace faiss_bebr::training {
namespace {

float plane_weight(size_t plane) {
    return 1 / static_cast<float>(size_t{1} << plane);
}

}  // namespace

Network::Network(const Start& start, size_t loops, Signs signs, const TrainingOptions& options,
                 Random& random)
    : input_(start.input),
      offset_(start.offset),
      gain_(start.gain),
      basis_(start.basis),
      signs_(signs),
      signs_of_planes_(loops),
      estimates_(loops) {
    const auto add_block = [&](const Matrix& map) {
        blocks_.emplace_back(map, start.pace, options, random);
    };
    add_block(start.map);
    if (loops > 1) {
        // When R undoes W, each loop starts by binarizing what the earlier planes left of W(f).
        const Matrix inverse = pseudo_inverse(start.map);
        for (size_t plane = 1; plane < loops; ++plane) {
            add_block(inverse);
            add_block(start.map);
        }
    }
}

Matrix Network::forward(Rows x, Random& random) {
    Matrix f = input_.apply(x);
    if (!has_loops()) {
        Matrix y = blocks_[0].forward(std::move(f), random);
        if (basis_.rows > 0) {
            y = times(y, basis_);
        }
        if (!offset_.empty()) {
            scale(y, gain_);
            add_to_rows(y, 1, offset_.data());
        }
        return y;
    }
    const auto plane = [&](size_t j, Matrix input) {
        return signs_of_planes_[j].forward(blocks_[2 * j].forward(std::move(input), random), 1, 1,
                                           signs_);
    };
    Matrix sum = plane(0, f);
    for (size_t j = 1; j < signs_of_planes_.size(); ++j) {
        // A standardized input has the length sqrt(d) where the paper's has 1.
        const float length = std::sqrt(static_cast<float>(f.cols));
        Matrix residual = f;
        add_scaled(residual, -1,
                   estimates_[j].forward(blocks_[2 * j - 1].forward(sum, random), length));
        add_scaled(sum, plane_weight(j), plane(j, std::move(residual)));
    }
    return sum;
}

void Network::backward(Matrix gradient) {
    if (!has_loops()) {
        if (!offset_.empty()) {
            scale(gradient, gain_);
        }
        if (basis_.rows > 0) {
            gradient = times_transposed(gradient, basis_);
        }
        blocks_[0].backward(gradient, false);
        return;
    }
    for (size_t j = signs_of_planes_.size() - 1; j > 0; --j) {
        Matrix of_plane = signs_of_planes_[j].backward(gradient);
        scale(of_plane, plane_weight(j));
        Matrix of_estimate = blocks_[2 * j].backward(of_plane, true);
        scale(of_estimate, -1);
        add_scaled(
            gradient, 1,
            blocks_[2 * j - 1].backward(estimates_[j].backward(std::move(of_estimate)), true));
    }
    blocks_[0].backward(signs_of_planes_[0].backward(std::move(gradient)), false);
}

void Network::collect(Weights& weights) {
    for (Block& block : blocks_) {
        block.collect(weights);
    }
}

FrozenTower Network::freeze() const {
    FrozenTower tower{input_, {}};
    for (const Block& block : blocks_) {
        tower.blocks.push_back(block.freeze());
    }
    for (Affine* layer : {&tower.blocks[0].direct, &tower.blocks[0].output}) {
        if (basis_.rows > 0 && layer->present()) {
            layer->weights = transposed_times(basis_, layer->weights);
            layer->bias = times(Rows(layer->bias.data(), 1, basis_.rows), basis_).values;
        }
    }
    if (!has_loops() && !offset_.empty()) {
        FrozenBlock& block = tower.blocks[0];
        for (Affine* layer : {&block.direct, &block.output}) {
            scale(layer->weights, gain_);
            scale(layer->bias.data(), gain_, layer->bias.size());
        }
        Affine& last = block.direct.present() ? block.direct : block.output;
        add_scaled(last.bias.data(), 1, offset_.data(), offset_.size());
    }
    return tower;
}

}  // namespace faiss_bebr::training
