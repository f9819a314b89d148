#pragma once

#include <cstddef>
#include <vector>

#include "faiss_bebr/training_options.h"
#include "training/layers.h"

namespace faiss_bebr::training {

/// The linear map that a network starts from: offset + gain * map(input(x)) * basis.
struct Start {
    Standardizer input;
    Matrix map;                 ///< outputs x inputs, scaled so that the outputs have variance 1
    std::vector<float> offset;  ///< empty for none; neither it nor the gain is trained
    float gain = 1;
    Matrix basis = {};  ///< square and not trained; empty for none, and with loops
    float pace = 1;     ///< the share of the learning rate at which the map changes
};

/// A tower in training: W_0 alone, or the paper's recurrence of W_j and R_j.
class Network {
public:
    /// @param loops  the planes of the recurrence, or 0 for W_0 alone and no sign
    Network(const Start& start, size_t loops, Signs signs, const TrainingOptions& options,
            Random& random);

    bool has_loops() const { return !signs_of_planes_.empty(); }
    Matrix forward(Rows x, Random& random);
    void backward(Matrix gradient);

    void collect(Weights& weights);
    FrozenTower freeze() const;

private:
    Standardizer input_;
    std::vector<float> offset_;
    float gain_;
    Matrix basis_;
    Signs signs_;
    std::vector<Block> blocks_;  ///< in the order of FrozenTower::blocks
    std::vector<StraightThrough> signs_of_planes_;
    std::vector<Normalize> estimates_;
};

}  // namespace faiss_bebr::training
