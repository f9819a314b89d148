#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "faiss_bebr/codec/binarizer.h"
#include "faiss_bebr/simd/linalg.h"

// The trained networks as an index runs them: no gradients, batch norm folded into the weights,
// and sums in a fixed order, so that a row's result does not depend on its batch.

namespace faiss_bebr {

constexpr size_t kMaxTowerPlanes = 4;

/// y = weights x + bias. An absent layer has no rows.
struct Affine {
    Matrix weights;  ///< outputs x inputs
    std::vector<float> bias;

    bool present() const { return weights.rows != 0; }
    Matrix apply(const Matrix& x) const;
};

/// y = direct(x) + output(relu(hidden(x))). Either term may be absent.
struct FrozenBlock {
    Affine direct;
    Affine hidden;
    Affine output;

    size_t inputs() const { return (direct.present() ? direct : hidden).weights.cols; }
    size_t outputs() const { return (direct.present() ? direct : output).weights.rows; }
    Matrix apply(const Matrix& x) const;
};

/// f = scale * (x - centre): what a tower's first block sees.
struct Standardizer {
    std::vector<float> centre;
    float scale = 1;

    Matrix apply(Rows x) const;
};

struct FrozenTower {
    Standardizer input;
    /// W_0 alone, or W_0, R_0, W_1, R_1, W_2... for learned residual loops.
    std::vector<FrozenBlock> blocks;

    /// W_0(f). With learned loops, the sum of the planes without their signs.
    Matrix floats(Rows x) const;
    /// The sum of `planes` planes of signs, each of half the weight before.
    /// @param feedback  as in TowerModel
    Matrix levels(Rows x, size_t planes, const Matrix& feedback = {}) const;
};

/// Everything that defines a pair of towers.
struct TowerModel {
    FrozenTower documents;
    std::optional<FrozenTower> queries;  ///< absent when the documents' tower serves both
    Affine unmap;                        ///< from the codec's space to the embedding model's
    size_t planes = 0;                   ///< 0 leaves binarizing to the codec
    bool binary_queries = false;         ///< whether queries become levels even if not `symmetric`
    float radius = 1;                    ///< the length of float outputs; 0 leaves it as it comes
    /// Empty, or outputs x outputs, for round_to_planes on the documents' single block.
    Matrix feedback;
};

class NetworkTowers final : public Towers {
public:
    /// Throws unless the shapes agree and every number is finite.
    explicit NetworkTowers(TowerModel model);

    const TowerModel& model() const { return model_; }
    size_t output_width() const { return model_.documents.blocks[0].outputs(); }

    size_t d() const override { return model_.documents.input.centre.size(); }
    void map_queries(size_t n, const float* x, bool symmetric, float* out) const override;
    void map_documents(size_t n, const float* x, float* out) const override;
    void unmap(size_t n, const float* reconstructions, float* out) const override;

private:
    TowerModel model_;
};

}  // namespace faiss_bebr
