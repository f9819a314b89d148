#include "faiss_bebr/towers/towers_io.h"

#include <utility>

#include "faiss_bebr/codec/codec.h"
#include "faiss_bebr/towers/matrix_record.h"
#include "faiss_bebr/towers/network_towers.h"

namespace faiss_bebr {
namespace {

/// Version 1 has no feedback.
constexpr uint32_t kVersion = 2;

const NetworkTowers& as_network(const Towers& towers) {
    const auto* network = dynamic_cast<const NetworkTowers*>(&towers);
    require(network != nullptr, "only towers that this library trained can be saved");
    return *network;
}

template <class Record, class Affine>
void transfer_affine(Record& record, Affine& layer) {
    matrix_field(record, layer.weights);
    record.array(layer.bias);
}

template <class Record, class Tower>
void transfer_tower(Record& record, Tower& tower) {
    record.array(tower.input.centre);
    record.template field<float>(tower.input.scale);
    for (auto& block : tower.blocks) {
        transfer_affine(record, block.direct);
        transfer_affine(record, block.hidden);
        transfer_affine(record, block.output);
    }
}

template <class Record, class Model>
void transfer_networks(Record& record, Model& model) {
    record.template field<float>(model.radius);
    transfer_tower(record, model.documents);
    if (model.queries) {
        transfer_tower(record, *model.queries);
    }
    transfer_affine(record, model.unmap);
}

}  // namespace

std::vector<uint8_t> write_towers(const Towers& towers) {
    const TowerModel& model = as_network(towers).model();
    RecordWriter out;
    out.field<uint32_t>(kVersion);
    out.field<uint8_t>(model.planes);
    out.field<uint8_t>(model.binary_queries);
    out.field<uint8_t>(model.documents.blocks.size());
    out.field<uint8_t>(model.queries ? model.queries->blocks.size() : 0);
    transfer_networks(out, model);
    matrix_field(out, model.feedback);
    return out.bytes();
}

std::shared_ptr<const Towers> read_towers(const uint8_t* bytes, size_t size) {
    RecordReader in({bytes, size, nullptr}, "towers");
    const auto version = in.field<uint32_t>();
    require(version >= 1 && version <= kVersion, "towers: version ", version,
            " is unknown to this release, which ", "reads up to version ", kVersion);
    TowerModel model;
    model.planes = in.field<uint8_t>();
    model.binary_queries = in.field<uint8_t>() != 0;
    model.documents.blocks.resize(in.field<uint8_t>());
    if (const auto blocks = in.field<uint8_t>(); blocks > 0) {
        model.queries.emplace().blocks.resize(blocks);
    }
    transfer_networks(in, model);
    if (version >= 2) {
        matrix_field(in, model.feedback);
    }
    in.finish();
    return std::make_shared<NetworkTowers>(std::move(model));
}

void check_towers(const Towers& towers, const Codec& codec) {
    const NetworkTowers& network = as_network(towers);
    require(network.output_width() == codec.d(), "towers: they write ", network.output_width(),
            " values, and the codec takes ", codec.d());
    const size_t planes = codec.takes_levels() ? codec.model().planes : 0;
    require(network.model().planes == planes, "towers: they write ", network.model().planes,
            " planes, and the codec takes ", planes);
}

}  // namespace faiss_bebr
