#pragma once

#include <cstddef>
#include <exception>
#include <optional>
#include <utility>

#include "training/code_space.h"
#include "training/network.h"

namespace faiss_bebr::training {

/// What follows a network: rounding to planes, then one length.
class OutputLayer {
public:
    /// @param planes  0 does not round   @param radius  0 leaves the length
    OutputLayer(size_t planes, Signs signs, float radius, Matrix feedback = {})
        : planes_(planes), signs_(signs), radius_(radius), feedback_(std::move(feedback)) {}

    Matrix forward(Matrix x);
    Matrix backward(Matrix gradient) const;

private:
    size_t planes_;
    Signs signs_;
    float radius_;
    Matrix feedback_;
    Normalize before_rounding_;
    StraightThrough rounding_;
    Normalize to_radius_;
};

/// What a pair of towers is built from.
struct Design {
    CodeSpace space;
    Start queries;  ///< unused when the towers are shared
    Start documents;
    size_t loops = 0;  ///< the planes of a learned recurrence; 0 for none
    Signs signs = Signs::Hard;
};

/// Both towers in training, from embeddings to the terms of CodeSpace.
class Encoder {
public:
    struct Terms {
        Matrix queries;
        Matrix documents;
        Matrix unrounded = {};  ///< the documents before the codec, if there is one
    };

    Encoder(const Design& design, const TrainingOptions& options, Random random);

    /// Throws Diverged if an output overflows.
    /// @param random  for dropout
    Terms forward(Rows queries, Rows documents, Random random);
    void backward(const Terms& terms, Terms gradients);

    Weights weights();
    /// Its `unmap` is zero.
    TowerModel freeze() const;

private:
    CodeSpace space_;
    bool binary_queries_;
    Network documents_;
    std::optional<Network> queries_;
    OutputLayer document_output_;
    OutputLayer query_output_;
};

/// The numbers of a step are no longer finite.
struct Diverged : std::exception {};

}  // namespace faiss_bebr::training
