#include "training/model_map.h"

#include <utility>
#include <vector>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/codec/outliers.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/towers/rowwise.h"
#include "training/code_space.h"
#include "training/linear_maps.h"
#include "training/validation.h"

namespace faiss_bebr::training {
namespace {

// The `rotation` benchmark sets these: the results that are kept, against time.
constexpr size_t kFullRounds = 3;
constexpr size_t kDampedRounds = 9;
/// A freer map has more numbers to get wrong where the codes say little. So it must bring
/// Misfit::error down to this share, or Misfit::missed down by this much.
constexpr double kErrorMustReach = 0.7;
constexpr double kMissedMustFall = 0.01;
/// Two models count as unrelated if the closest map misses this much, plus half of what the
/// flattened Procrustes map misses. Training queries in `other-upgrades` set it.
constexpr double kMissedIfUnrelated = 0.05;

using Fit = Affine (*)(Rows x, Rows y);

/// The rows that are outliers in neither matrix. One of those would outweigh all the others.
std::vector<size_t> inliers_of(Rows x, Rows y) {
    const Bulk of_x(x);
    const Bulk of_y(y);
    std::vector<size_t> rows;
    for (size_t i = 0; i < x.rows; ++i) {
        if (!of_x.is_far(x.row(i)) && !of_y.is_far(y.row(i))) {
            rows.push_back(i);
        }
    }
    return rows;
}

/// What the index would store for each row.
Matrix reencoded(const IndexImpl& index, Matrix rows) {
    Coding coding;
    index.visit([&coding](const IndexState& state) { coding = Coding::of(state); });
    // Standalone codes have no further centres.
    if (coding.further) {
        return round_trip(coding, rows);
    }
    std::vector<uint8_t> codes(rows.rows * index.code_size());
    index.encode(static_cast<idx_t>(rows.rows), rows.row(0), codes.data());
    index.decode(static_cast<idx_t>(rows.rows), codes.data(), rows.row(0));
    return rows;
}

/// A fit to reconstructions inherits their shrinkage and their noise. Encoding its own estimates
/// shows both, so each round fits the estimates plus what their codes lack of the stored ones
/// (indirect inference). A step below 1 averages out the noise of that encoding.
Affine refined(const IndexImpl& index, const Matrix& x, Rows stored, Fit fit, const Affine& layer,
               float step) {
    check_interrupt();
    Matrix targets = estimates(layer, x);
    add_scaled(targets, -step, reencoded(index, targets));
    add_scaled(targets, step, stored);
    return fit(x, targets);
}

double squared_cosine(Rows a, Rows b) {
    const Matrix x = offsets_of(a, nullptr, mean_row(a));
    const Matrix y = offsets_of(b, nullptr, mean_row(b));
    const double product = sum_of_products(x, y);
    return product * product / (sum_of_squares(x) * sum_of_squares(y));
}

/// How a map does on documents that it was not fitted to.
struct Misfit {
    double error;   ///< the squared distance between its codes and the stored ones
    double missed;  ///< the share of the stored codes' variance that it misses, beyond rounding

    bool beats(Misfit simpler) const {
        return error < kErrorMustReach * simpler.error || missed < simpler.missed - kMissedMustFall;
    }
};

Misfit misfit(const IndexImpl& index, const Affine& layer, const Matrix& x, Rows stored) {
    const Matrix mapped = estimates(layer, x);
    Matrix codes = reencoded(index, mapped);
    const double missed = 1 - squared_cosine(mapped, stored) / squared_cosine(mapped, codes);
    add_scaled(codes, -1, stored);
    return {sum_of_squares(codes), missed};
}

FrozenTower tower_after(const Standardizer& input, Affine layer, FrozenTower tower) {
    add_scaled(layer.bias.data(), -1, tower.input.centre.data(), layer.bias.size());
    scale(layer.bias.data(), tower.input.scale, layer.bias.size());
    scale(layer.weights, tower.input.scale);
    for (Affine* next : {&tower.blocks[0].direct, &tower.blocks[0].hidden}) {
        if (next->present()) {
            next->bias = next->apply(Matrix(Rows(layer.bias.data(), 1, layer.bias.size()))).values;
            next->weights = times(next->weights, layer.weights);
        }
    }
    tower.input = input;
    return tower;
}

}  // namespace

ModelMap fit_model_map(const IndexImpl& index, const Binarizer& old, const Matrix& documents,
                       const Matrix& codes) {
    const std::vector<size_t> inliers = inliers_of(documents, codes);
    const Matrix stored = reconstructions(old, chosen_rows(codes, inliers));
    Matrix x = chosen_rows(documents, inliers);
    ModelMap map;
    map.input = fit_standardizer(x);
    x = map.input.apply(x);
    const size_t seen = x.rows - x.rows / 8;
    const Matrix seen_x(x.view().some_rows(0, seen));
    const Matrix unseen_x(x.view().some_rows(seen, x.rows - seen));
    const Rows seen_codes = stored.view().some_rows(0, seen);
    const auto on_unseen = [&](const Affine& layer) {
        return misfit(index, layer, unseen_x, stored.view().some_rows(seen, x.rows - seen));
    };

    // The new model may be a rotation of the old one, any linear image of it, or the same model.
    Fit best_fit = nullptr;
    Misfit best{};
    const auto offer = [&](Affine layer, Fit fit) {
        const Misfit own = on_unseen(layer);
        if (!map.documents.present() || own.beats(best)) {
            map.documents = std::move(layer);
            best = own;
            best_fit = fit;
        }
    };
    if (x.cols == stored.cols) {
        offer(inverse_of(map.input), nullptr);
    }
    for (const Fit fit : {procrustes, least_squares}) {
        Affine layer = fit(seen_x, seen_codes);
        // The codes of towers say little about the scale of their input, but the towers know it.
        if (const auto* network = dynamic_cast<const NetworkTowers*>(old.towers.get());
            network != nullptr && fit == procrustes) {
            layer.weights = with_unit_variance(std::move(layer.weights), x);
            scale(layer.weights, 1 / network->model().documents.input.scale);
        }
        for (size_t round = 0; round < kFullRounds; ++round) {
            layer = refined(index, seen_x, seen_codes, fit, layer, 1);
        }
        offer(std::move(layer), fit);
    }

    // Between unrelated models, the closest fit to documents leans on the few directions in which
    // they vary most, and those are where queries are least like them.
    const double flattened = on_unseen(flattened_procrustes(seen_x, seen_codes)).missed;
    map.unrelated = best.missed > kMissedIfUnrelated + flattened / 2;
    for (size_t round = 0; best_fit != nullptr && round < kDampedRounds; ++round) {
        const float step = 2 / static_cast<float>(round + 2);
        map.documents = refined(index, x, stored, best_fit, map.documents, step);
    }
    map.same_model = best_fit == nullptr;
    map.queries = map.unrelated ? flattened_procrustes(x, stored) : map.documents;
    return map;
}

std::optional<TowerModel> towers_after(const ModelMap& map, const Binarizer& old) {
    const auto* network = dynamic_cast<const NetworkTowers*>(old.towers.get());
    if (old.towers && (network == nullptr || network->model().documents.blocks.size() > 1)) {
        return std::nullopt;
    }
    TowerModel model;
    if (network == nullptr) {
        model.documents = {map.input, {{map.documents, {}, {}}}};
        model.queries = {map.input, {{map.queries, {}, {}}}};
        // A rough estimate gains from a length that is known. A close one keeps a query's own.
        model.radius = map.unrelated ? old.codec->model().radius : 0;
    } else {
        model = network->model();
        model.queries =
            tower_after(map.input, map.queries, model.queries.value_or(model.documents));
        model.documents = tower_after(map.input, map.documents, model.documents);
    }
    const FrozenBlock& first = model.documents.blocks[0];
    model.unmap = {Matrix(first.inputs(), first.outputs()), std::vector<float>(first.inputs())};
    return model;
}

}  // namespace faiss_bebr::training
