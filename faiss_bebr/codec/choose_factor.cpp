#include "faiss_bebr/codec/choose_factor.h"

#include <algorithm>
#include <cmath>

#include "faiss_bebr/base/precise.h"
#include "faiss_bebr/codec/factor.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {
namespace {

constexpr double kTiny = 0x1p-120;
/// A row whose length is further than this from the radius does not belong to the sphere.
constexpr double kSphereTolerance = 0.01;
/// Below this share of the offset's length along it, a reconstruction with a free length is so
/// coarse that its scale may change after the signs are chosen.
constexpr double kCoarseShare = 0.9;

/// The products between a row's centre c, offset o and decoded signs s.
struct Products {
    double oo, os, ss;
    double cc = 0, co = 0, cs = 0;

    Products(const CodecModel& model, const SignedRow& row) {
        // The low field of LengthRatio is coarser than a sum of floats.
        const bool fine = model.factor_layout() != FactorLayout::LengthRatio;
        const auto product = [&](const float* a, const float* b) -> double {
            return fine ? precise_dot(a, b, model.d) : dot(a, b, model.d);
        };
        oo = product(row.offset, row.offset);
        os = product(row.offset, row.decoded);
        ss = std::max(product(row.decoded, row.decoded), kTiny);
        if (model.centre_gain || model.radius > 0) {
            cc = product(row.centre, row.centre);
            co = product(row.centre, row.offset);
            cs = product(row.centre, row.decoded);
        }
    }

    double xx() const { return cc + 2 * co + oo; }
    /// Of the reconstruction along * c + scale * s: its squared length, and its product with x.
    double square(double along, double scale) const {
        return along * along * cc + 2 * along * scale * cs + scale * scale * ss;
    }
    double with_x(double along, double scale) const {
        return along * (cc + co) + scale * (cs + os);
    }
};

bool lies_on_sphere(const CodecModel& model, const Products& p) {
    return model.sphere_rule != SphereRule::None && model.radius > 0 &&
           std::fabs(std::sqrt(p.xx()) / model.radius - 1) < kSphereTolerance;
}

/// The scale at which the error is at right angles to the offset: RaBitQ's unbiased estimator (Gao
/// and Long, 2024).
double unbiased_scale(const Products& p) {
    return p.os > 0 ? p.oo / p.os : std::sqrt(p.oo / p.ss);
}

/// The scale by the model's length rule, before the sphere and the rounding of the factor.
double plain_scale(const CodecModel& model, const Products& p, double chosen) {
    if (model.length_rule == LengthRule::Free) {
        return model.unbiased && chosen * p.os < kCoarseShare * p.oo ? unbiased_scale(p) : chosen;
    }
    return model.unbiased ? unbiased_scale(p) : std::sqrt(p.oo / p.ss);
}

uint32_t length_ratio(const CodecModel& model, float unit, const Products& p) {
    double length = model.length_rule == LengthRule::Cosine ? 1 : std::sqrt(p.oo);
    double ratio = 1 / std::sqrt(p.ss);
    if (model.unbiased && p.os > 0) {
        // With the length as it is stored, the distance to a copy is 0.
        length = Factor(pack_length_ratio(static_cast<float>(length), 1), FactorLayout::LengthRatio)
                     .length;
        ratio = (p.oo + length * length) / (2 * p.os * length);
    } else if (model.length_rule == LengthRule::Kept && lies_on_sphere(model, p)) {
        // Along the decoded direction, to the sphere.
        const double square =
            model.sphere_rule == SphereRule::Radius ? double{model.radius} * model.radius : p.xx();
        const double along = p.cs * ratio;
        const double moved = std::sqrt(along * along + square - p.cc) - along;
        length = moved > 0.7 * length && moved < 1.4 * length ? moved : length;
    }
    return pack_length_ratio(static_cast<float>(length), static_cast<float>(ratio / unit));
}

uint32_t scale_norm(const CodecModel& model, float unit, const Products& p, double scale) {
    const float stored =
        Factor(pack_scale_norm(static_cast<float>(scale / unit), 1), FactorLayout::ScaleNorm).scale;
    scale = double{stored} * unit;
    // The unbiased one is the length with which the distance to a copy is 0.
    const double square = model.shape      ? p.oo
                          : model.unbiased ? std::max(2 * scale * p.os - p.oo, 0.0)
                                           : scale * scale * p.ss;
    return pack_scale_norm(stored, static_cast<float>(std::sqrt(square) / stored));
}

/// A query's product with the centre is often most of a score, so an error along the centre counts
/// for far more than one across it. The gain removes that error.
uint32_t scale_gain(const CodecModel& model, float unit, const Products& p, double scale) {
    double along = 1;
    const bool stretches = model.unbiased || lies_on_sphere(model, p);
    if (stretches) {
        // About the origin, which is the least move that gives the vector's own score or length.
        const double stretch =
            model.unbiased ? p.xx() / p.with_x(1, scale) : std::sqrt(p.xx() / p.square(1, scale));
        along = stretch > 0.5 && stretch < 2 ? stretch : 1;
    }
    const float stored = Factor(pack_scale_gain(static_cast<float>(along * scale / unit), 0),
                                FactorLayout::ScaleGain)
                             .scale;
    scale = double{stored} * unit;
    double change = std::clamp((p.co - scale * p.cs) / std::max(p.cc, kTiny), -1.0, 1.0);
    if (stretches) {
        // Makes up for the rounding of the scale, unless the centre is at right angles to the
        // vector.
        change = model.unbiased
                     ? (p.xx() - p.with_x(along, scale)) / (p.cc + p.co)
                     : (p.xx() - p.square(along, scale)) / (2 * (along * p.cc + scale * p.cs));
        const bool small = change * change * p.cc < 0x1p-20 * p.oo && std::fabs(change) < 0x1p-8;
        change = small ? change : 0;
    }
    return pack_scale_gain(stored, static_cast<float>(along - 1 + change));
}

}  // namespace

uint32_t choose_factor(const CodecModel& model, float unit, const SignedRow& row) {
    const Products products(model, row);
    if (model.factor_layout() == FactorLayout::LengthRatio) {
        return length_ratio(model, unit, products);
    }
    const double scale = plain_scale(model, products, row.scale);
    return model.centre_gain ? scale_gain(model, unit, products, scale)
                             : scale_norm(model, unit, products, scale);
}

}  // namespace faiss_bebr
