#include "faiss_bebr/tree/factory.h"

#include <climits>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/hnsw/hnsw_impl.h"
#include "faiss_bebr/index/ivf/ivf_impl.h"
#include "faiss_bebr/tree/link.h"
#include "faiss_bebr/tree/nodes.h"

namespace faiss_bebr {

namespace {

/// Requires that `binarizer` makes the codes that `spec` asks for, and takes its planes.
void agree(Spec& spec, const Binarizer& binarizer) {
    const CodecModel& model = binarizer.codec->model();
    const size_t d = binarizer.towers ? binarizer.towers->d() : model.d;
    require(spec.d == d, "index_factory: the binarizer takes vectors of d = ", d, ", not ", spec.d);
    require(spec.nbits == model.nbits, "index_factory: the binarizer makes codes of ", model.nbits,
            " bits, not ", spec.nbits, "; write RBE", model.nbits);
    // A trainer may fall back on codes without a uniform layout.
    require(spec.planes == 0 || spec.planes == model.planes ||
                (model.planes == 0 && model.lineage != 0),
            "index_factory: the binarizer does not have ", spec.planes, " planes; write RBE",
            model.nbits);
    spec.planes = model.planes;
}

/// IndexRowwiseMinMax never sets its is_trained, which is true from the start.
bool is_min_max(const Plan& plan) {
    return plan.text.rfind("MinMax", 0) == 0;
}

class Builder {
public:
    Builder(const Host& host, int metric, const Binarizer* binarizer)
        : host_(host), metric_(metric), binarizer_(binarizer) {}

    bool binarizer_is_left() const { return binarizer_ != nullptr; }

    OwnedIndex build(int d, const Plan& plan) {
        switch (plan.kind) {
            case Plan::Kind::Stock:
            case Plan::Kind::Transforms:
                return build_stock(d, plan);
            case Plan::Kind::MultiIndex:
                return take_quantizer(host_.stock_factory(d, plan.text, metric_));
            case Plan::Kind::Flat:
                return build_ours(d, plan, IndexKind::Flat);
            case Plan::Kind::IVF:
                return build_ours(d, plan, IndexKind::IVF);
            case Plan::Kind::HNSW:
                break;
        }
        return build_ours(d, plan, IndexKind::HNSW);
    }

private:
    OwnedIndex build_quantizer(int d, const Plan& plan) const {
        return Builder(host_, metric_, nullptr).build(d, plan);
    }

    OwnedIndex take_quantizer(const OwnedIndex& lists) const {
        const IndexFields node = host_.inspect(lists.get());
        OwnedIndex quantizer(child_of(node, 0), lists.get_deleter());
        store_unaligned<void*>(node.children[0], nullptr);
        return quantizer;
    }

    /// Whether FAISS read the plan's text as the grammar assumed, so that no stage gets lost.
    bool wraps_placeholder(const IndexFields& node, const Plan& plan) const {
        if (plan.kind != Plan::Kind::Transforms) {
            return plan.quantizer_trains_alone == 0 || node.role == Role::StockIVF;
        }
        if (node.role != Role::Transform) {
            return false;
        }
        const void* child = child_of(node, 0);
        const OwnedIndex flat = host_.stock_factory(*host_.inspect(child).d, "Flat", metric_);
        return stock_bytes(host_, child) == stock_bytes(host_, flat.get());
    }

    OwnedIndex build_stock(int d, const Plan& plan) {
        if (plan.quantizer_trains_alone != 0) {
            checked_nlist(plan.nlist);
        }
        OwnedIndex index = host_.stock_factory(d, plan.text, metric_);
        const IndexFields node = host_.inspect(index.get());
        if (plan.children.empty()) {
            return index;
        }
        require(wraps_placeholder(node, plan),
                "index_factory: RBE goes after transforms, IVF or HNSW, and has no place in \"",
                plan.text.substr(0, plan.text.rfind(",Flat")), "\"");

        for (bool* owns : node.owns_children) {
            *owns = true;  // FAISS's factory leaves those of RefinePanorama to nobody.
        }
        for (size_t slot = 0; slot < plan.children.size(); slot++) {
            const int width = *host_.inspect(child_of(node, slot)).d;
            OwnedIndex child = node.role == Role::StockIVF
                                   ? build_quantizer(width, plan.children[slot])
                                   : build(width, plan.children[slot]);
            // The placeholder needed no training.
            if (!is_min_max(plan)) {
                *node.is_trained = *node.is_trained && *host_.inspect(child.get()).is_trained;
            }
            replace_child(node, slot, std::move(child));
        }
        if (node.role == Role::StockIVF) {
            *node.quantizer_trains_alone = plan.quantizer_trains_alone;
        }
        return linked(host_, std::move(index));
    }

    OwnedIndex build_ours(int d, const Plan& plan, IndexKind kind) {
        Shape shape{kind, Spec::checked(d, plan.nbits, plan.planes, metric_)};
        const Binarizer* binarizer = std::exchange(binarizer_, nullptr);
        if (binarizer != nullptr) {
            agree(shape.spec, *binarizer);
        }
        OwnedIndex quantizer = no_index();
        if (kind == IndexKind::IVF) {
            shape.nlist = checked_nlist(plan.nlist);
            const int width = binarizer != nullptr ? static_cast<int>(binarizer->codec->d()) : d;
            quantizer = build_quantizer(width, plan.children[0]);
        } else if (kind == IndexKind::HNSW) {
            shape.M = checked_M(plan.M);
        }

        OwnedIndex index = host_.make(shape, std::move(quantizer));
        const IndexFields node = host_.inspect(index.get());
        if (kind == IndexKind::IVF) {
            *node.quantizer_trains_alone = plan.quantizer_trains_alone;
        }
        if (binarizer != nullptr || plan.grows) {
            IndexState state;
            node.impl->visit([&state](const IndexState& empty) { state = empty; });
            if (binarizer != nullptr) {
                state.binarizer = *binarizer;
                state.trained = kind != IndexKind::IVF;  // lists still need their centroids
            }
            if (plan.grows) {
                state.growth.emplace();
                state.ivf_settings.nprobe = IVFImpl::stand_in_nprobe(kMaxLists);
            }
            node.impl->restore(state);
        }
        return linked(host_, std::move(index));
    }

    const Host& host_;
    int metric_;
    const Binarizer* binarizer_;  ///< null once an index has taken it
};

}  // namespace

OwnedIndex build_tree(const Host& host, int64_t d, const std::string& description, int metric,
                      const Binarizer* binarizer) {
    require(d >= 1 && d <= INT_MAX, "index_factory: d must be positive and fit an int, not ", d);
    if (binarizer == nullptr && !names_rbe(description)) {
        return host.stock_factory(static_cast<int>(d), description, metric);
    }
    require(binarizer == nullptr || binarizer->codec != nullptr,
            "index_factory: the binarizer is not trained");
    Builder builder(host, metric, binarizer);
    OwnedIndex index = builder.build(static_cast<int>(d), parse_factory_string(description));
    require(!builder.binarizer_is_left(), "index_factory: \"", description,
            "\" stores no RBE codes, so it cannot use a binarizer");
    return index;
}

}  // namespace faiss_bebr
