#include "training/contrastive.h"

#include <algorithm>
#include <limits>
#include <memory>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/codec/fit.h"
#include "faiss_bebr/towers/rowwise.h"
#include "faiss_bebr/towers/towers_io.h"
#include "training/feedback.h"
#include "training/linear_maps.h"
#include "training/options.h"
#include "training/row_reader.h"
#include "training/start.h"
#include "training/trainer.h"

namespace faiss_bebr::training {
namespace {

/// The most rows among which neighbors are found; the work grows with the square.
constexpr size_t kNeighborRows = 32768;
/// The answer rate of held-out pairs in the `relevance` benchmark sets it, against time.
constexpr size_t kEpochs = 25;
// These did no better there: wide float towers, distillation, averaged weights, mined negatives and
// lists fitted to the queries. Whitened inputs and a larger margin helped one set and harmed the
// other.

/// For each row, the row of the highest cosine that is not equal to it; itself if all are equal.
std::vector<size_t> nearest_others(Matrix x) {
    const std::vector<uint64_t> hashes = hash_rows(x);
    set_lengths(x, 1);
    std::vector<size_t> nearest(x.rows);
    parallel_ranges(x.rows, 256, [&](size_t first, size_t count) {
        const Matrix cosines = times_transposed(x.view().some_rows(first, count), x);
        for (size_t i = first; i < first + count; ++i) {
            const float* row = cosines.row(i - first);
            float best = -std::numeric_limits<float>::infinity();
            nearest[i] = i;
            for (size_t j = 0; j < x.rows; ++j) {
                if (row[j] > best && hashes[j] != hashes[i]) {
                    best = row[j];
                    nearest[i] = j;
                }
            }
        }
    });
    return nearest;
}

/// Pairs of the caller's rows.
class EmbeddingPairs final : public PairSource {
public:
    /// Row i of the documents answers row i of the queries.
    EmbeddingPairs(RowReader queries, RowReader documents, RowReader corpus)
        : queries_(queries), documents_(documents), corpus_(corpus) {}

    /// Pairs each of a sample of the queries with the nearest other one.
    void pair_neighbors(uint64_t seed) {
        query_rows_ = Random(seed).sample(queries_.size(), kNeighborRows);
        document_rows_ = of_pairs(query_rows_, nearest_others(queries_.read(query_rows_)));
    }

    size_t size() const override {
        return query_rows_.empty() ? queries_.size() : query_rows_.size();
    }

    std::vector<uint64_t> documents_of(const std::vector<size_t>& pairs) const override {
        return hash_rows(documents_.read(rows_of(pairs, document_rows_)));
    }

    Batch read(const std::vector<size_t>& pairs, size_t negatives, uint64_t seed) const override {
        Batch batch;
        batch.queries = queries_.read(rows_of(pairs, query_rows_));
        Matrix& documents = batch.documents.vectors;
        documents = documents_.read(rows_of(pairs, document_rows_));
        append_rows(documents, corpus_.read(Random(seed).sample(corpus_.size(), negatives)));
        batch.documents.origins = origins_of(hash_rows(documents), hash_rows(batch.queries));
        return batch;
    }

private:
    static std::vector<size_t> rows_of(const std::vector<size_t>& pairs,
                                       const std::vector<size_t>& rows) {
        return rows.empty() ? pairs : of_pairs(rows, pairs);
    }

    RowReader queries_;
    RowReader documents_;
    RowReader corpus_;
    // Empty when pair i is row i.
    std::vector<size_t> query_rows_;
    std::vector<size_t> document_rows_;
};

Design design_towers(const Batch& sample, const Spec& spec, const TrainingOptions& options) {
    Design design;
    design.space.planes = options.signs ? spec.planes : 0;
    design.loops = options.learned_loops ? spec.planes : 0;
    // Rounding makes gradients noisy, so the steps leave it out unless a loop or a query needs it.
    const bool rounds = options.learned_loops || options.binary_queries;
    design.signs = options.signs && rounds ? Signs::Hard : Signs::None;

    Random random(options.seed);
    Matrix inputs = sample.documents.vectors;
    if (options.shared_towers) {
        append_rows(inputs, sample.queries);
    }
    design.documents = principal_start(inputs, spec.nbits / spec.planes, random);
    if (!options.shared_towers) {
        // The documents' own map wins unless the queries come from another model.
        const Start& start = design.documents;
        const Matrix answers = start.input.apply(inputs.view().some_rows(0, sample.queries.rows));
        design.queries = fitted_start(sample.queries, times_transposed(answers, start.map),
                                      start.map, canonical_map);
    }
    return design;
}

/// Few pairs are soon learned by heart, and steps that stay near the start then do better. But
/// those leave a poor start poor, so a second, slower pass competes with the first.
size_t passes_for(size_t pairs, const Design& design, const Validation& validation,
                  const TrainingOptions& options) {
    const bool few = 2 * pairs < design.documents.map.values.size();
    return few && options.steps == 0 && options.linear_path && !validation.empty() ? 2 : 1;
}

/// A codec that stores the towers' levels as they are.
CodecModel level_codec(const Spec& spec) {
    CodecModel model;
    model.d = spec.nbits / spec.planes;
    model.nbits = spec.nbits;
    model.planes = spec.planes;
    model.centre.resize(model.d);
    float weight = 1;
    for (size_t plane = 0; plane < spec.planes; ++plane) {
        model.runs.push_back({0, static_cast<uint32_t>(model.d), weight});
        weight /= 2;
    }
    model.length_rule = LengthRule::Cosine;
    model.radius = 1;
    return model;
}

/// What Index::train would make of these rows, compared by their cosine. Uniform layouts go without
/// a decoder for each bit, so that they serve a graph too.
CodecModel untrained_codec(Matrix x, Spec spec, uint64_t seed) {
    set_lengths(x, 1);
    spec.d = x.cols;
    FitOptions options;
    options.seed = seed;
    options.per_bit_decoder = spec.planes == 0;
    return fit_codec(spec, training_sample(x.rows, x.row(0), x.cols, seed), options);
}

/// A binarizer's codec, and how its codes do on the held-out pairs.
struct RatedCodec {
    CodecModel model;
    Quality quality;
};

/// @param queries, documents  the validation's, in the codec's space
RatedCodec rated(CodecModel model, const Validation& validation, const Matrix& queries,
                 const Matrix& documents) {
    const Quality quality = validation.measure(CodeSpace(), queries, round_trip(model, documents));
    return {std::move(model), quality};
}

/// The codes that Index::train makes of the documents. Some pairs must be held out.
RatedCodec untrained_codes(const Validation& validation, Spec spec, size_t planes, uint64_t seed) {
    Matrix documents = validation.documents();
    set_lengths(documents, 1);
    spec.planes = planes;
    return rated(untrained_codec(documents, spec, seed), validation, validation.queries(),
                 documents);
}

/// Towers that only bring vectors to length 1, so that scores are cosines.
TowerModel normalizing_towers(const Matrix& documents) {
    const size_t d = documents.cols;
    TowerModel model;
    model.documents.input.scale = fit_standardizer(documents).scale;
    model.unmap.weights = identity(d);
    model.unmap.bias.resize(d);
    model.documents.input.centre.resize(d);
    model.documents.blocks.emplace_back().direct = model.unmap;
    return model;
}

/// Gives the trained towers their codec, and their feedback unless that makes them worse than the
/// start or the baseline.
RatedCodec trained_codes(Outcome& outcome, Quality baseline, const Batch& sample,
                         const Validation& validation, const Spec& spec, uint64_t seed) {
    TowerModel& model = outcome.model;
    if (model.planes == 0) {
        const NetworkTowers towers(model);
        return rated(untrained_codec(document_points(towers, sample.documents.vectors), spec, seed),
                     validation,
                     mapped_queries(towers, validation.queries(), towers.output_width()),
                     document_points(towers, validation.documents()));
    }
    fit_feedback(sample.queries, sample.documents.vectors, model);
    const Quality quality = validation.measure(CodeSpace(), NetworkTowers(model));
    if (validation.is_worse(quality, outcome.start) || validation.is_worse(quality, baseline)) {
        model.feedback = {};
        return {level_codec(spec), outcome.best};
    }
    return {level_codec(spec), quality};
}

Binarizer assemble(TowerModel model, CodecModel codec, const Matrix& documents) {
    Matrix points = document_points(NetworkTowers(model), documents);
    if (model.planes == 0) {
        // A map fitted to the floats would magnify the codec's error in their narrow directions.
        points = round_trip(codec, points);
    }
    model.unmap = least_squares(points, documents);
    const auto towers = std::make_shared<const NetworkTowers>(std::move(model));
    const std::vector<uint8_t> bytes = write_towers(*towers);
    codec.lineage = hash_bytes(bytes.data(), bytes.size()) | 1;
    return {std::make_shared<const Codec>(std::move(codec)), towers};
}

}  // namespace

TrainedBinarizer train_contrastive(const Embeddings& queries, const Embeddings& documents,
                                   const Embeddings& corpus, int64_t nbits, int64_t planes,
                                   const TrainingOptions& options) {
    validate(options);
    require(queries.given(), "the queries are missing");
    const Embeddings& answers = documents.given() ? documents : queries;
    require(answers.n == queries.n, "there are ", queries.n, " queries and ", answers.n,
            " documents; row i of one must answer row i of the other");
    require(!corpus.given() || corpus.d == answers.d, "the corpus has ", corpus.d,
            " columns and the documents have ", answers.d);
    require(!options.shared_towers || queries.d == answers.d,
            "shared_towers needs queries and documents of one model, but they have ", queries.d,
            " and ", answers.d, " columns");
    require(planes >= 1 && planes <= static_cast<int64_t>(kMaxTowerPlanes),
            "planes must be between 1 and ", kMaxTowerPlanes, ", not ", planes);
    const size_t d = std::max(queries.d, answers.d);
    const RowReader query_rows(queries, "the queries", d);
    const RowReader answer_rows(answers, "the documents", d);
    const RowReader corpus_rows(corpus, "the corpus", d);
    const Spec spec = Spec::checked(static_cast<int64_t>(d), nbits, planes,
                                    static_cast<int>(Metric::InnerProduct));
    require(spec.nbits / spec.planes <= kMaxDimension, "nbits / planes must be at most ",
            kMaxDimension);

    uint64_t digest = mix_bits(spec.nbits * kMaxTowerPlanes + spec.planes) + query_rows.digest();
    digest = mix_bits(digest) + (documents.given() ? answer_rows.digest() : 0);
    digest = mix_bits(digest) + corpus_rows.digest();

    EmbeddingPairs pairs(query_rows, answer_rows, corpus.n > 0 ? corpus_rows : answer_rows);
    if (!documents.given()) {
        pairs.pair_neighbors(options.seed);
    }
    const PairSplit split(pairs, options.holdout, options.seed);
    const Validation validation(pairs, split, options.seed);
    const Batch sample = pairs.read(split.sample(kStartPairs), kStartPairs, options.seed);
    const Design design = design_towers(sample, spec, options);
    const RatedCodec baseline = validation.empty()
                                    ? RatedCodec{{}, kUnmeasured}
                                    : untrained_codes(validation, spec, 0, options.seed);
    Task task{pairs, split, validation, design, digest, kEpochs, baseline.quality};
    task.passes = passes_for(pairs.size(), design, validation, options);
    Outcome outcome = train(task, options);
    RatedCodec codec =
        trained_codes(outcome, baseline.quality, sample, validation, spec, options.seed);
    outcome.best = codec.quality;
    warn_unless_better(codec.quality, baseline.quality, validation,
                       "the codes that Index.train makes without pairs");
    if (validation.is_worse(codec.quality, baseline.quality)) {
        // The layout that was asked for comes first, as symmetric search needs it.
        codec = untrained_codes(validation, spec, spec.planes, options.seed);
        codec = validation.is_worse(codec.quality, baseline.quality) ? baseline : codec;
        outcome.model = normalizing_towers(sample.documents.vectors);
        outcome.give_way_to(codec.quality);
    }
    return {assemble(std::move(outcome.model), std::move(codec.model), sample.documents.vectors),
            report(outcome, validation, baseline.quality)};
}

}  // namespace faiss_bebr::training
