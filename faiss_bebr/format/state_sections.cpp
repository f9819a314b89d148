#include "faiss_bebr/format/state_sections.h"

#include <algorithm>
#include <string_view>
#include <utility>

#include "faiss_bebr/base/record.h"
#include "faiss_bebr/index/further_centres.h"
#include "faiss_bebr/index/hnsw/hnsw_impl.h"
#include "faiss_bebr/index/ivf/ivf_impl.h"
#include "faiss_bebr/towers/towers_io.h"

namespace faiss_bebr {

namespace {

static_assert(sizeof(BitRun) == 12, "runs are stored as they lie in memory");
static_assert(sizeof(ListLength) == 12, "so are the lengths of lists");

/// Segments start on multiples of this, so that their ids can be read in place.
constexpr size_t kSegmentAlignment = sizeof(idx_t);

template <class Record, class Model>
void codec_fields(Record& record, Model& model) {
    record.template field<uint32_t>(model.d);
    record.template field<uint32_t>(model.nbits);
    record.template field<uint8_t>(model.planes);
    record.template field<uint8_t>(model.length_rule);
    record.template field<float>(model.radius);
    record.template field<float>(model.typical_error);
    record.template field<uint64_t>(model.lineage);
    record.template field<uint32_t>(model.head_bytes);
    record.template field<float>(model.tail_sigmas);
    record.array(model.centre);
    record.array(model.axes);
    record.array(model.runs);
    record.array(model.decoder);
}

/// The "encoder" section, which follows "codec" from format version 2 on.
template <class Record, class Model>
void encoder_fields(Record& record, Model& model) {
    record.template field<uint8_t>(model.sphere_rule);
    record.template field<uint8_t>(model.centre_gain);
    record.template field<uint8_t>(model.unbiased);
    record.template field<float>(model.usual_scale);
    record.template field<float>(model.tolerance);
    auto& profile = model.profile;
    for (auto* value :
         {&profile.usual_error, &profile.high_error, &profile.relative_error, &profile.usual_length,
          &profile.high_length, &profile.usual_norm, &profile.low_norm}) {
        record.template field<float>(*value);
    }
}

template <class Record, class Shape>
void shape_fields(Record& record, Shape& shape) {
    record.array(shape.encoder);
    record.array(shape.encoder_scales);
    record.template field<float>(shape.longest);
    record.array(shape.mean_query);
    record.array(shape.slopes);
}

/// The "options" section, which follows "settings" from format version 2 on.
template <class Record, class State>
void options_fields(Record& record, State& state) {
    record.template field<uint8_t>(state.options.unbiased);
    record.template field<int32_t>(state.options.lists_per_vector);
    record.template field<int32_t>(state.options.edge_bits);
}

template <class Record, class State>
void settings_fields(Record& record, State& state) {
    record.template field<uint8_t>(state.kind);
    record.template field<uint8_t>(state.spec.metric);
    record.template field<uint32_t>(state.spec.d);
    record.template field<uint32_t>(state.spec.nbits);
    record.template field<uint8_t>(state.spec.planes);
    record.template field<uint8_t>(state.trained);
    record.template field<uint8_t>(state.options.two_stage);
    record.template field<uint8_t>(state.options.symmetric);
    record.template field<int32_t>(state.options.effort);
    record.template field<uint64_t>(state.options.seed);
    if (state.kind == IndexKind::IVF) {
        record.template field<uint64_t>(state.nlist);
        record.template field<uint64_t>(state.ivf_settings.nprobe);
        record.template field<uint64_t>(state.ivf_settings.max_codes);
        record.template field<uint8_t>(state.ivf_settings.direct_map);
        record.template field<int32_t>(state.ivf_settings.quantizer_trains_alone);
        record.array(state.centre_mix);
    } else if (state.kind == IndexKind::HNSW) {
        record.template field<uint32_t>(state.M);
        record.template field<int32_t>(state.hnsw_settings.entry_point);
        record.template field<int32_t>(state.hnsw_settings.max_level);
        record.template field<int32_t>(state.hnsw_settings.ef_construction);
        record.template field<int32_t>(state.hnsw_settings.ef_search);
        record.template field<uint64_t>(state.draws);
        record.array(state.hnsw_settings.cum_nneighbor_per_level);
    }
}

template <class Record, class Layout, class Sizes>
void stores_fields(Record& record, Layout& layout, Sizes& sizes) {
    record.template field<uint32_t>(layout.sign_bytes);
    record.template field<uint32_t>(layout.head_bytes);
    record.template field<uint8_t>(layout.has_bias);
    record.template field<uint8_t>(layout.has_ids);
    record.template field<uint8_t>(layout.transposed);
    record.array(sizes);
}

template <class Record, class State>
void unlisted_fields(Record& record, State& state) {
    record.template field<uint64_t>(state.unlisted);
}

template <class Record, class State, class Queries>
void recall_fields(Record& record, State& state, Queries& queries) {
    record.template field<double>(state.recall.target);
    record.template field<uint64_t>(state.recall.changes_to_fit);
    record.array(state.recall.rule.effort.values);
    record.array(state.recall.rule.weights);
    record.array(state.recall.rule.share.values);
    record.array(queries.scales);
    record.array(queries.halves);
    record.array(state.list_lengths);
}

template <class Record, class Centre>
void centre_fields(Record& record, Centre& centre) {
    record.template field<uint8_t>(centre.codec);
    record.template field<uint8_t>(centre.is_open);
    record.template field<uint32_t>(centre.most_rows);
    record.template field<float>(centre.point.step);
    record.array(centre.point.nibbles);
    record.array(centre.point.floats);
}

template <class Record, class State>
void growth_fields(Record& record, State& growth) {
    record.template field<uint64_t>(growth.changes);
    record.template field<uint64_t>(growth.next_list);
    record.array(growth.arrivals);
}

template <class Record, class Model>
void edges_fields(Record& record, Model& model) {
    record.array(model.first_axes);
    record.array(model.weights);
    record.template field<float>(model.usual_norm);
    record.template field<uint64_t>(model.fitted_nodes);
}

size_t stored_bytes(const StoreLayout& layout, size_t rows) {
    return round_up(layout.segment_bytes(rows), kSegmentAlignment);
}

/// The names of the two sections of some stores.
struct StoreSections {
    std::string_view sizes;
    std::string_view codes;
};
constexpr StoreSections kStores = {"stores", "codes"};
constexpr StoreSections kSecondStores = {"second_stores", "second_codes"};
constexpr StoreSections kEdgeStores = {"edge_stores", "edge_codes"};

void write_stores(SectionWriter& out, const StoreSections& names,
                  const std::vector<CodeStore>& stores) {
    if (stores.empty()) {
        return;
    }
    const StoreLayout& layout = stores.front().layout();
    std::vector<uint64_t> sizes;
    uint64_t bytes = 0;
    for (const CodeStore& store : stores) {
        require(store.layout() == layout, "the lists of an index differ in layout");
        sizes.push_back(store.size());
        for (size_t s = 0; s < store.segment_count(); s++) {
            bytes += stored_bytes(layout, store.segment(s).size);
        }
    }
    out.record(names.sizes, [&](auto& record) { stores_fields(record, layout, sizes); });

    out.begin(names.codes, bytes);
    const Sink append = [&out](const void* data, size_t size) { out.append(data, size); };
    for (const CodeStore& store : stores) {
        for (size_t s = 0; s < store.segment_count(); s++) {
            store.write_segment(s, append);
            const size_t rows = store.segment(s).size;
            const uint64_t zeros = 0;
            append(&zeros, stored_bytes(layout, rows) - layout.segment_bytes(rows));
        }
    }
    out.end();
}

/// Nothing if the sections are absent. IndexImpl::restore checks the rest of the layout.
std::vector<CodeStore> read_stores(SectionReader& in, const StoreSections& names, size_t sign_bytes,
                                   uint8_t number_bytes = 0) {
    if (!in.open_if(names.sizes)) {
        return {};
    }
    StoreLayout layout;
    layout.number_bytes = number_bytes;
    std::vector<uint64_t> sizes;
    in.take_record([&](auto& record) { stores_fields(record, layout, sizes); });
    in.check(layout.sign_bytes == sign_bytes && layout.head_bytes <= layout.sign_bytes,
             "the layout of its codes is not valid");

    in.open_bulk(names.codes);
    std::vector<CodeStore> stores(sizes.size(), CodeStore(layout));
    for (size_t i = 0; i < sizes.size(); i++) {
        for (uint64_t first = 0; first < sizes[i]; first += CodeStore::kSegmentRows) {
            const size_t rows = std::min<uint64_t>(sizes[i] - first, CodeStore::kSegmentRows);
            Span<uint8_t> image = in.take(stored_bytes(layout, rows));
            image.size = layout.segment_bytes(rows);
            stores[i].adopt_segment(image, rows);
        }
    }
    in.close();
    return stores;
}

template <class T>
void write_span(SectionWriter& out, std::string_view name, const Span<T>& values) {
    out.section(name, values.data, values.size * sizeof(T));
}

/// The open section as an array.
template <class T>
Span<T> read_span(SectionReader& in) {
    Span<uint8_t> bytes = in.take_all();
    in.check(bytes.size % sizeof(T) == 0, "an array ends inside an element");
    return {reinterpret_cast<const T*>(bytes.data), bytes.size / sizeof(T), std::move(bytes.owner)};
}

/// An earlier release does without it, and searches at the nprobe or efSearch in "settings".
void write_recall_section(SectionWriter& out, const IndexState& state) {
    const KeptQueries none;
    const KeptQueries& queries = state.recall.queries ? *state.recall.queries : none;
    out.record(
        "recall", [&](auto& record) { recall_fields(record, state, queries); }, Need::Optional);
}

void read_recall_section(SectionReader& in, IndexState& state) {
    if (in.open_if("recall")) {
        KeptQueries queries;
        in.take_record([&](auto& record) { recall_fields(record, state, queries); });
        if (!queries.scales.empty() || !queries.halves.empty()) {
            state.recall.queries = std::make_shared<const KeptQueries>(std::move(queries));
        }
    }
}

void write_further_sections(SectionWriter& out, const FurtherCentres& further) {
    out.record("further",
               [&](auto& record) { record.template field<uint8_t>(further.codecs().size()); });
    for (const std::shared_ptr<const Codec>& codec : further.codecs()) {
        write_binarizer_sections(out, {codec, nullptr});
    }
    out.record("centres", [&](auto& record) {
        record.template field<uint32_t>(further.end());
        for (CentreNumber number = 1; number < further.end(); ++number) {
            const FurtherCentre centre = further.get(number);
            centre_fields(record, centre);
        }
    });
}

std::shared_ptr<const FurtherCentres> read_further_sections(SectionReader& in, const Codec& first) {
    auto further = std::make_shared<FurtherCentres>(first);
    size_t codecs = 0;
    in.take_record([&](auto& record) { record.template field<uint8_t>(codecs); });
    for (size_t i = 0; i < codecs; ++i) {
        const Binarizer binarizer = read_binarizer_sections(in);
        in.check(binarizer.codec && !binarizer.towers, "a further codec is missing");
        blaming_file(in, [&] { further->add_codec(binarizer.codec); });
    }
    in.open("centres");
    in.take_record([&](auto& record) {
        for (const auto end = record.template field<uint32_t>(); further->end() < end;) {
            FurtherCentre centre;
            centre_fields(record, centre);
            blaming_file(in, [&] { further->append(centre); });
        }
    });
    return further;
}

void check_limits(const IndexState& state) {
    require(state.kind <= IndexKind::HNSW, "the kind of index is unknown");
    Spec::checked(static_cast<int64_t>(state.spec.d), static_cast<int64_t>(state.spec.nbits),
                  static_cast<int64_t>(state.spec.planes), static_cast<int>(state.spec.metric));
    if (state.kind == IndexKind::IVF) {
        checked_nlist(static_cast<int64_t>(state.nlist));
        require(state.ivf_settings.direct_map <= DirectMapType::Hashtable,
                "the kind of direct map is unknown");
    } else if (state.kind == IndexKind::HNSW) {
        checked_M(static_cast<int64_t>(state.M));
    }
}

}  // namespace

void write_binarizer_sections(SectionWriter& out, const Binarizer& binarizer) {
    if (!binarizer.codec) {
        return;
    }
    out.record("codec", [&](auto& record) { codec_fields(record, binarizer.codec->model()); });
    out.record("encoder", [&](auto& record) { encoder_fields(record, binarizer.codec->model()); });
    if (const std::optional<QueryShape>& shape = binarizer.codec->model().shape) {
        out.record("shape", [&](auto& record) { shape_fields(record, *shape); });
    }
    if (binarizer.towers) {
        const std::vector<uint8_t> bytes = write_towers(*binarizer.towers);
        out.section("towers", bytes.data(), bytes.size());
    }
}

Binarizer read_binarizer_sections(SectionReader& in) {
    Binarizer binarizer;
    if (!in.open_if("codec")) {
        return binarizer;
    }
    CodecModel model;
    in.take_record([&](auto& record) { codec_fields(record, model); });
    if (in.version() >= 2) {
        in.open("encoder");
        in.take_record([&](auto& record) { encoder_fields(record, model); });
    }
    if (in.open_if("shape")) {
        in.take_record([&](auto& record) { shape_fields(record, model.shape.emplace()); });
    }
    binarizer.codec = blaming_file(in, [&] { return std::make_shared<Codec>(std::move(model)); });

    if (in.open_if("towers")) {
        const Span<uint8_t> bytes = in.take_all();
        blaming_file(in, [&] {
            binarizer.towers = read_towers(bytes.data, bytes.size);
            check_towers(*binarizer.towers, *binarizer.codec);
        });
    }
    return binarizer;
}

void write_state_sections(SectionWriter& out, const IndexState& state) {
    out.record("settings", [&](auto& record) { settings_fields(record, state); });
    if (state.kind != IndexKind::Flat) {
        write_recall_section(out, state);
    }
    out.record("options", [&](auto& record) { options_fields(record, state); });
    if (state.unlisted > 0) {
        out.record(
            "unlisted", [&](auto& record) { unlisted_fields(record, state); }, Need::Optional);
    }
    if (!state.list_metric.empty()) {
        write_span(out, "list_metric",
                   Span<float>{state.list_metric.data(), state.list_metric.size(), nullptr});
    }
    if (state.growth) {
        out.record("growth", [&](auto& record) { growth_fields(record, *state.growth); });
    }
    write_binarizer_sections(out, state.binarizer);
    if (state.further) {
        write_further_sections(out, *state.further);
    }
    write_stores(out, kStores, state.stores);
    write_stores(out, kSecondStores, state.second_stores);
    if (state.pending.size > 0) {
        write_span(out, "pending", state.pending);
    }
    if (state.pending_ids.size > 0) {
        write_span(out, "pending_ids", state.pending_ids);
    }
    if (state.kind == IndexKind::HNSW) {
        write_span(out, "levels", state.levels);
        write_span(out, "links", state.neighbors);
    }
    if (state.is_sound) {
        out.section("sound", "", 0, Need::Optional);
    }
    if (state.edge_records.size() > 0) {
        out.record("edges", [&](auto& record) { edges_fields(record, state.edge_model); });
        write_stores(out, kEdgeStores, {state.edge_records});
    }
}

IndexState read_state_sections(SectionReader& in) {
    IndexState state;
    in.open("settings");
    in.take_record([&](auto& record) { settings_fields(record, state); });
    if (in.version() >= 2) {
        read_recall_section(in, state);
        in.open("options");
        in.take_record([&](auto& record) { options_fields(record, state); });
    }
    blaming_file(in, [&] { check_limits(state); });
    if (state.kind == IndexKind::IVF && in.open_if("unlisted")) {
        in.take_record([&](auto& record) { unlisted_fields(record, state); });
    }
    if (state.kind == IndexKind::IVF && in.open_if("list_metric")) {
        const Span<float> rows = read_span<float>(in);
        state.list_metric.assign(rows.data, rows.data + rows.size);
    }

    if (state.kind == IndexKind::IVF && in.open_if("growth")) {
        in.take_record([&](auto& record) { growth_fields(record, state.growth.emplace()); });
    }
    state.binarizer = read_binarizer_sections(in);
    if (state.binarizer.codec && in.open_if("further")) {
        state.further = read_further_sections(in, *state.binarizer.codec);
    }
    const uint8_t number_bytes = state.further ? state.further->number_bytes() : 0;
    state.stores = read_stores(in, kStores, state.spec.nbits / 8, number_bytes);
    if (!state.stores.empty() && state.options.lists_per_vector > 1) {
        state.second_stores =
            read_stores(in, kSecondStores, state.stores[0].layout().head_bytes, number_bytes);
    }
    // IndexImpl::restore would make the stores, however many lists the file claims.
    in.check(!state.trained || !state.stores.empty(), "a trained index has no codes");
    if (in.open_if("pending")) {
        state.pending = read_span<float>(in);
    }
    if (in.open_if("pending_ids")) {
        state.pending_ids = read_span<idx_t>(in);
    }
    if (state.kind == IndexKind::HNSW) {
        in.open("levels");
        state.levels = read_span<int32_t>(in);
        in.open_bulk("links");
        state.neighbors = read_span<int32_t>(in);
        state.is_sound = in.open_if("sound");
        if (state.is_sound) {
            in.take_all();
        }
    }
    if (state.kind == IndexKind::HNSW && in.open_if("edges")) {
        in.take_record([&](auto& record) { edges_fields(record, state.edge_model); });
        const std::vector<int32_t>& before = state.hnsw_settings.cum_nneighbor_per_level;
        const StoreLayout layout =
            edge_layout(before.size() > 1 ? before[1] : 0, state.edge_model.first_axes.size());
        const std::vector<CodeStore> stores = read_stores(in, kEdgeStores, layout.sign_bytes);
        in.check(stores.size() == 1, "its edge codes are not in one store");
        state.edge_records = stores[0];
    }
    return state;
}

}  // namespace faiss_bebr
