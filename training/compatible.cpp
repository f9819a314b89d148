#include "training/compatible.h"

#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/runtime.h"
#include "faiss_bebr/index/recall_target.h"
#include "faiss_bebr/towers/rowwise.h"
#include "training/linear_maps.h"
#include "training/model_map.h"
#include "training/options.h"
#include "training/row_reader.h"
#include "training/start.h"
#include "training/trainer.h"

namespace faiss_bebr::training {
namespace {

// The answer rate of held-out pairs in the `upgrade` benchmark sets these. Made queries delay
// overfitting.
constexpr size_t kEpochs = 10;
constexpr size_t kEpochsWithMadeQueries = 25;
/// The queries' linear map starts as a fit to the pairs, and would overfit at the full rate.
constexpr float kQueryMapPace = 0.3F;
/// The most documents that a ModelMap is fitted to. The `rotation` benchmark sets it, against time.
constexpr size_t kMappedDocuments = 32768;

/// The new model's embeddings of stored documents and of their queries.
class StoredPairs final : public PairSource {
public:
    StoredPairs(const IndexImpl& index, size_t width, const std::vector<idx_t>& ids,
                RowReader queries, RowReader documents)
        : index_(index),
          width_(width),
          ids_(ids),
          places_(ids.size(), -1),
          queries_(queries),
          documents_(documents) {}

    size_t size() const override { return ids_.size(); }

    std::vector<uint64_t> documents_of(const std::vector<size_t>& pairs) const override {
        return hashes(of_pairs(ids_, pairs));
    }

    Batch read(const std::vector<size_t>& pairs, size_t negatives, uint64_t seed) const override {
        Batch batch;
        batch.queries = queries_.read(pairs);
        batch.documents.vectors = documents_.read(pairs);

        std::vector<idx_t> ids = of_pairs(ids_, pairs);
        const size_t n = ids.size();
        Matrix& stored = batch.stored.vectors;
        stored = Matrix(n + negatives, width_);
        std::vector<idx_t> places = of_pairs(places_, pairs);
        index_.reconstruct_in_code_space(static_cast<idx_t>(n), ids.data(), places.data(),
                                         stored.row(0));
        ids.resize(stored.rows);
        stored.rows =
            n + index_.sample_in_code_space(negatives, seed, stored.row(n), ids.data() + n);
        stored.values.resize(stored.rows * width_);
        ids.resize(stored.rows);

        batch.stored.origins = origins_of(hashes(ids), hash_rows(batch.queries));
        batch.documents.origins.assign(batch.stored.origins.data(),
                                       batch.stored.origins.data() + n);
        return batch;
    }

    /// Finds every pair's old code, so that an unknown id is found at once, and no step has to
    /// search the lists. Returns a hash of them all.
    uint64_t locate() {
        const size_t step = std::max<size_t>(1, (size_t{1} << 24) / width_);
        uint64_t hash = 0;
        for (size_t first = 0; first < size(); first += step) {
            check_interrupt();
            Matrix stored(std::min(step, size() - first), width_);
            index_.reconstruct_in_code_space(static_cast<idx_t>(stored.rows), ids_.data() + first,
                                             places_.data() + first, stored.row(0));
            hash = mix_bits(hash + hash_bytes(stored.row(0), stored.values.size() * sizeof(float)));
        }
        return hash;
    }

private:
    static std::vector<uint64_t> hashes(const std::vector<idx_t>& ids) {
        std::vector<uint64_t> hashed(ids.size());
        std::transform(ids.begin(), ids.end(), hashed.begin(),
                       [](idx_t id) { return mix_bits(static_cast<uint64_t>(id)); });
        return hashed;
    }

    const IndexImpl& index_;
    size_t width_;
    const std::vector<idx_t>& ids_;
    std::vector<idx_t> places_;  ///< as IndexImpl::reconstruct_in_code_space has them
    RowReader queries_;
    RowReader documents_;
};

/// What the index does with documents of its own model.
Matrix documents_in_code_space(const Binarizer& binarizer, const Matrix& x) {
    return binarizer.towers ? mapped_documents(*binarizer.towers, x, binarizer.codec->d()) : x;
}

/// Starts that are fitted to the pairs. The linear map that is closest to what the index does now
/// competes, as it is the better start when the model has not changed.
Design starts_from_pairs(const Batch& sample, const Spec& spec, const Binarizer& old) {
    const Rows answers = sample.stored.vectors.view().some_rows(0, sample.queries.rows);
    const Matrix& documents = sample.documents.vectors;
    Matrix of_documents;
    Matrix of_queries;
    if (documents.cols == spec.d) {
        of_documents = least_squares(documents, documents_in_code_space(old, documents)).weights;
        of_queries =
            least_squares(sample.queries, queries_in_code_space(old, sample.queries)).weights;
    }
    Design design;
    design.documents = fitted_start(documents, answers, of_documents, ridge);
    design.queries = fitted_start(sample.queries, answers, of_queries, canonical_map);
    return design;
}

Design starts_from_map(const Batch& sample, const ModelMap& map, const Binarizer& old) {
    const Matrix& x = sample.documents.vectors;
    const Matrix f = map.input.apply(x);
    Design design;
    design.documents =
        imitating_start(x, documents_in_code_space(old, estimates(map.documents, f)));
    design.queries = imitating_start(x, queries_in_code_space(old, estimates(map.queries, f)));
    return design;
}

/// Completes a design that has only its starts.
Design design_towers(Design design, const Matrix& stored, const Coding& coding,
                     const TrainingOptions& options) {
    const Spec& spec = coding.spec;
    const Binarizer& old = coding.binarizer;
    const CodecModel& model = old.codec->model();
    const Standardizer whole = fit_standardizer(stored);
    const bool takes_levels = model.length_rule == LengthRule::Cosine;

    CodeSpace& space = design.space;
    space.radius = model.radius;
    space.centre = whole.centre;
    space.spread = static_cast<float>(model.d) / (whole.scale * whole.scale);
    space.by_distance = model.radius == 0 && spec.metric == Metric::L2;
    space.planes = takes_levels ? model.planes : 0;
    if (!takes_levels) {
        space.coding = in_code_space(coding);
        space.coding->options.effort = 0;
    }
    design.loops = options.learned_loops ? space.planes : 0;
    // New codes are rounded as the old ones were, or the two would score differently.
    if (const auto* network = dynamic_cast<const NetworkTowers*>(old.towers.get());
        network != nullptr && design.loops == 0) {
        space.feedback = network->model().feedback;
    }

    design.queries.pace = kQueryMapPace;
    if (!takes_levels) {
        design.queries = along_principal_directions(std::move(design.queries), stored);
        for (Start* start : {&design.documents, &design.queries}) {
            start->offset = whole.centre;
            start->gain = 1 / whole.scale;
        }
        if (model.radius == 0 && spec.metric == Metric::InnerProduct) {
            // Far from the origin, a query at the centre would only rank documents by their length.
            design.queries.offset.assign(model.d, 0);
        }
    }
    return design;
}

/// Completes the towers with their `unmap`. The index will hold codes of both models, and one map
/// has to serve them all.
Binarizer assemble(TowerModel model, const Batch& sample, const Binarizer& old) {
    Matrix embeddings = sample.documents.vectors;
    Matrix decoded = document_points(NetworkTowers(model), embeddings);
    append_rows(decoded, sample.stored.vectors.view().some_rows(0, embeddings.rows));
    append_rows(embeddings, sample.documents.vectors);
    model.unmap = least_squares(decoded, embeddings);
    return {old.codec, std::make_shared<const NetworkTowers>(std::move(model))};
}

std::string without_queries(Quality quality) {
    const std::string known =
        std::isnan(quality.answer_rate)
            ? ""
            : concat(" Held-out documents keep ", std::lround(100 * quality.answer_rate),
                     "% of their neighbors in the old index.");
    return concat(
        "train_compatible: without new_queries, it is not known how well real queries are "
        "answered.",
        known,
        " Queries that are unlike the documents may lose many answers, so try some before "
        "you rely on the upgrade");
}

void require_suitable(const TrainingOptions& options, const CodecModel& codec) {
    require(options.signs, "signs cannot be turned off, because the index's codes are fixed");
    require(codec.length_rule == LengthRule::Cosine ||
                !(options.learned_loops || options.binary_queries),
            "learned_loops and binary_queries need an index whose codes come from train_binarizer");
}

}  // namespace

TrainedBinarizer train_compatible(const IndexImpl& index, const std::vector<idx_t>& ids,
                                  bool normalizes, const Embeddings& documents,
                                  const Embeddings& queries, const TrainingOptions& options) {
    validate(options);
    require(documents.given(), "the new documents are missing");
    require(documents.n == ids.size(), "there are ", ids.size(), " ids and ", documents.n,
            " new documents; row i must be the document ids[i]");
    const Embeddings& anchors = queries.given() ? queries : documents;
    require(anchors.n == documents.n, "there are ", anchors.n, " new queries and ", documents.n,
            " new documents; row i of one must answer row i of the other");
    const size_t d = std::max(anchors.d, documents.d);
    const RowReader document_rows(documents, "the new documents", d, normalizes);
    const RowReader query_rows(anchors, "the new queries", d, normalizes);

    Coding coding;
    index.visit(
        [&](const IndexState& state) { coding = state.trained ? Coding::of(state) : coding; });
    const Binarizer& old = coding.binarizer;
    require(old.codec != nullptr,
            "the index is not trained, so it has no codes to be compatible with");
    require_suitable(options, old.codec->model());
    const Spec spec = index.spec();
    const size_t width = old.codec->d();

    StoredPairs pairs(index, width, ids, query_rows, document_rows);
    uint64_t digest = mix_bits(old.codec->fingerprint()) + document_rows.digest();
    digest = mix_bits(digest) + (queries.given() ? query_rows.digest() : 0);
    digest = mix_bits(digest) + pairs.locate();

    const PairSplit split(pairs, options.holdout, options.seed);
    Validation validation(pairs, split, options.seed);
    const Batch sample = pairs.read(split.sample(kStartPairs), kStartPairs / 4, options.seed);

    std::optional<ModelMap> map;
    if (!queries.given()) {
        const Batch batch = pairs.read(split.sample(kMappedDocuments), 0, options.seed);
        map = fit_model_map(index, old, batch.documents.vectors, batch.stored.vectors);
    }
    const Design design = design_towers(
        map ? starts_from_map(sample, *map, old) : starts_from_pairs(sample, spec, old),
        sample.stored.vectors, coding, options);
    std::optional<QueryMaker> maker;
    if (map) {
        validation.ask_for_neighbors(design.space, old);
    } else if (options.made_queries > 0) {
        maker = QueryMaker::fitted_to(sample.queries, sample.documents.vectors);
    }

    // Beside the start, two ways to the old codes need no steps: the map, and queries as they are.
    std::optional<TowerModel> mapped = map ? towers_after(*map, old) : std::nullopt;
    const Quality of_map =
        mapped ? validation.measure(design.space, NetworkTowers(*mapped)) : Quality();
    const Quality as_it_is =
        d == spec.d
            ? validation.measure(design.space, queries_in_code_space(old, validation.queries()),
                                 validation.documents())
            : Quality();
    const bool keeps_queries = !mapped || validation.is_worse(of_map, as_it_is);
    Quality baseline = keeps_queries ? as_it_is : of_map;

    const size_t epochs = maker ? kEpochsWithMadeQueries : kEpochs;
    Outcome outcome = train(
        {pairs, split, validation, design, digest, epochs, baseline, maker ? &*maker : nullptr},
        options);
    // Documents that stand in for queries can show only a clear gain over the map.
    const bool gives_way = validation.is_worse(outcome.best, baseline) ||
                           (mapped && !(outcome.best.gain > baseline.gain + validation.noise()));
    if (!gives_way && !validation.is_worse(outcome.start, baseline)) {
        baseline = outcome.start;
    }
    if (map) {
        runtime().warn(without_queries(gives_way ? baseline : outcome.best));
    } else {
        warn_unless_better(outcome.best, baseline, validation,
                           "a linear map or the index as it is");
    }
    if (!gives_way) {
        return {assemble(std::move(outcome.model), sample, old),
                report(outcome, validation, baseline)};
    }
    outcome.give_way_to(baseline);
    if (keeps_queries) {
        // The documents may still need a map, such as for another scale.
        if (!map) {
            map = fit_model_map(index, old, sample.documents.vectors, sample.stored.vectors);
        }
        map->queries = inverse_of(map->input);
        mapped = map->same_model ? std::nullopt : towers_after(*map, old);
    }
    return {mapped ? assemble(std::move(*mapped), sample, old) : old,
            report(outcome, validation, baseline)};
}

}  // namespace faiss_bebr::training
