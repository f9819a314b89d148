#pragma once

#include <cstddef>
#include <vector>

#include "training/layers.h"

namespace faiss_bebr::training {

/// Adam, on gradients whose joint norm is clipped. The parameters must outlive it.
class Adam {
public:
    /// @param weight_decay  times the learning rate, the share that a decaying weight loses a step
    Adam(std::vector<Parameter*> parameters, double clip_norm, double weight_decay);

    /// @param step  counted from 1
    /// @return the norm before clipping; if it is not finite, nothing was changed
    double update(size_t step, double learning_rate);

    /// Writes or reads the moments; see bytes.h.
    template <class Archive>
    void transfer(Archive& archive) {
        for (size_t i = 0; i < parameters_.size(); ++i) {
            archive.same_shape(means_[i]);
            archive.same_shape(squares_[i]);
        }
    }

private:
    std::vector<Parameter*> parameters_;
    double clip_norm_;
    double weight_decay_;
    std::vector<Matrix> means_;
    std::vector<Matrix> squares_;
};

}  // namespace faiss_bebr::training
