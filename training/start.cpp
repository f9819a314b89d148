#include "training/start.h"

#include <utility>

#include "training/linear_maps.h"

namespace faiss_bebr::training {
namespace {

constexpr float kRidgePenalty = 0.1F;

}  // namespace

Start fitted_start(Rows x, Rows targets, const Matrix& guess, PenalizedFit fit) {
    Start start;
    start.input = fit_standardizer(x);
    const Matrix f = start.input.apply(x);
    const Matrix y = fit_standardizer(targets).apply(targets);

    const size_t seen = f.rows - f.rows / 8;
    const auto on_unseen = [&](const Matrix& map) {
        return agreement(map, f.view().some_rows(seen, f.rows - seen),
                         y.view().some_rows(seen, f.rows - seen));
    };
    const bool guessed =
        guess.rows > 0 &&
        on_unseen(guess) >=
            on_unseen(fit(f.view().some_rows(0, seen), y.view().some_rows(0, seen), kRidgePenalty));
    start.map = with_unit_variance(guessed ? guess : fit(f, y, kRidgePenalty), f);
    return start;
}

Start principal_start(Rows x, size_t width, Random& random) {
    Start start;
    start.input = fit_standardizer(x);
    const Matrix f = start.input.apply(x);
    start.map = with_unit_variance(principal_map(f, width, random), f);
    return start;
}

Start imitating_start(Rows x, Rows outputs) {
    Start start;
    start.input = fit_standardizer(x);
    start.map = with_unit_variance(least_squares(x, outputs).weights, start.input.apply(x));
    return start;
}

Start along_principal_directions(Start start, Rows targets) {
    const Matrix y = fit_standardizer(targets).apply(targets);
    start.basis = symmetric_eigen(transposed_times(y, y)).vectors;
    start.map = times(start.basis, start.map);
    return start;
}

}  // namespace faiss_bebr::training
