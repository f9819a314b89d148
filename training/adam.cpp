#include "training/adam.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/towers/rowwise.h"

namespace faiss_bebr::training {
namespace {

constexpr float kMeanDecay = 0.9F;
constexpr float kSquareDecay = 0.99F;
constexpr float kEpsilon = 1e-8F;

}  // namespace

Adam::Adam(std::vector<Parameter*> parameters, double clip_norm, double weight_decay)
    : parameters_(std::move(parameters)), clip_norm_(clip_norm), weight_decay_(weight_decay) {
    for (const Parameter* parameter : parameters_) {
        means_.emplace_back(parameter->value.rows, parameter->value.cols);
    }
    squares_ = means_;
}

double Adam::update(size_t step, double learning_rate) {
    double squared_norm = 0;
    for (const Parameter* parameter : parameters_) {
        squared_norm += sum_of_squares(parameter->gradient);
    }
    const double norm = std::sqrt(squared_norm);
    if (!std::isfinite(norm)) {
        return norm;
    }
    const auto clip = static_cast<float>(clip_norm_ / std::max(norm, clip_norm_));
    const auto rate = static_cast<float>(learning_rate / (1 - std::pow(kMeanDecay, step)));
    const auto unbias = static_cast<float>(1 / (1 - std::pow(kSquareDecay, step)));
    const auto decayed = static_cast<float>(std::exp(-learning_rate * weight_decay_));
    parallel_for(parameters_.size(), [this, clip, rate, unbias, decayed](size_t p) {
        const float kept = parameters_[p]->decays ? decayed : 1;
        const float paced = rate * parameters_[p]->pace;
        const size_t size = means_[p].values.size();
        const float* gradient = parameters_[p]->gradient.row(0);
        float* value = parameters_[p]->value.row(0);
        float* mean = means_[p].row(0);
        float* square = squares_[p].row(0);
        for (size_t i = 0; i < size; ++i) {
            const float g = clip * gradient[i];
            mean[i] = kMeanDecay * mean[i] + (1 - kMeanDecay) * g;
            square[i] = kSquareDecay * square[i] + (1 - kSquareDecay) * g * g;
            value[i] =
                kept * value[i] - paced * mean[i] / (std::sqrt(unbias * square[i]) + kEpsilon);
        }
    });
    return norm;
}

}  // namespace faiss_bebr::training
