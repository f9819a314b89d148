#include "faiss_bebr/tree/io.h"

#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "faiss_bebr/base/record.h"
#include "faiss_bebr/format/container.h"
#include "faiss_bebr/format/state_sections.h"
#include "faiss_bebr/format/stock_sections.h"
#include "faiss_bebr/tree/link.h"
#include "faiss_bebr/tree/nodes.h"
#include "faiss_bebr/tree/walk.h"

namespace faiss_bebr {

namespace {

// The flags of faiss::read_index, some of which FAISS 1.7 lacks.
constexpr int kOnDiskSameDir = 4;
constexpr int kMmap = 0x646f0008;
constexpr int kMmapInPlace = 1 << 9;

/// Says that the lists that follow have by_residual = false.
constexpr std::string_view kNoResidual = "no_residual";

/// The "node" section, which starts each index of a tree, parents first.
struct NodeRecord {
    bool ours = false;
    std::vector<uint32_t> slots;  ///< the children that follow as nodes of their own

    template <class Record>
    void fields(Record& record) {
        record.template field<uint8_t>(ours);
        record.array(slots);
    }
};

void write_node_record(SectionWriter& out, NodeRecord node) {
    out.record("node", [&](auto& record) { node.fields(record); });
}

NodeRecord read_node_record(SectionReader& in) {
    in.open("node");
    NodeRecord node;
    in.take_record([&](auto& record) { node.fields(record); });
    return node;
}

void write_stock(const Host& host, const void* index, SectionWriter& out) {
    write_stock_sections(out, [&](const Sink& sink) { host.stock_write(index, sink); });
}

/// The RBE index that keeps the string ids of a tree.
struct IdsCarrier {
    IndexImpl* impl = nullptr;  ///< null if the tree has no RBE index
    bool under_id_map = false;
};

IdsCarrier carrier_of(const Host& host, const void* index) {
    if (!holds_rbe(host, index)) {
        return {};
    }
    const IndexFields node = host.inspect(index);
    IdsCarrier carrier{node.impl};
    for (size_t slot = 0; carrier.impl == nullptr; slot++) {
        carrier = carrier_of(host, child_of(node, slot));
    }
    carrier.under_id_map = carrier.under_id_map || node.role == Role::IdMap;
    return carrier;
}

void write_node(const Host& host, const void* index, SectionWriter& out, int depth) {
    require(depth <= kMaxTreeDepth,
            "write_index: the indexes are nested too deeply; a file holds them at most ",
            kMaxTreeDepth, " deep");
    if (!holds_rbe(host, index)) {
        write_node_record(out, {});
        write_stock(host, index, out);
        return;
    }
    const IndexFields node = host.inspect(index);
    if (node.role == Role::Ours) {
        check_fixed_fields(node);
        // The quantizer is written under the same lock, since training changes both.
        node.impl->visit([&](const IndexState& state) {
            const bool has_quantizer = state.kind == IndexKind::IVF;
            write_node_record(out, {true, std::vector<uint32_t>(has_quantizer ? 1 : 0, 0)});
            if (has_quantizer && !*node.by_residual) {
                out.section(kNoResidual, "", 0, Need::Optional);
            }
            write_state_sections(out, state);
            if (has_quantizer) {
                write_node(host, quantizer_of(node), out, depth + 1);
            }
        });
        return;
    }
    const Shadow shadow(host, index);
    write_node_record(out, {false, shadow.slots()});
    write_stock(host, shadow.get(), out);
    for (const uint32_t slot : shadow.slots()) {
        write_node(host, child_of(node, slot), out, depth + 1);
    }
}

bool holds_stock_lists(const Host& host, const void* index) {
    if (index == nullptr) {
        return false;
    }
    const IndexFields node = host.inspect(index);
    bool found = node.role == Role::StockIVF;
    for (size_t slot = 0; !found && slot < node.children.size(); slot++) {
        found = holds_stock_lists(host, child_of(node, slot));
    }
    return found;
}

class TreeReader {
public:
    TreeReader(const Host& host, Input input, const ReadOptions& options)
        : host_(host),
          in_(std::move(input), kIndexContent),
          options_(options),
          limits_(host.read_limits()) {}

    OwnedIndex read() {
        in_.await(kStringIdsSection);
        OwnedIndex index = read_node(0);
        if (const IdsCarrier carrier = carrier_of(host_, index.get()); carrier.impl != nullptr) {
            in_.set_limit({limits_.vector_bytes});
            if (std::optional<Span<uint8_t>> section = take_string_ids(in_)) {
                carrier.impl->attachments().set_string_ids(std::make_shared<CarriedIds>(
                    CarriedIds{std::move(*section), carrier.under_id_map, std::nullopt}));
            }
        }
        in_.finish();
        return index;
    }

private:
    OwnedIndex read_node(int depth) {
        in_.check(depth <= kMaxTreeDepth,
                  "its indexes are nested too deeply; a file holds them at most ", kMaxTreeDepth,
                  " deep");
        const NodeRecord record = read_node_record(in_);
        if (record.ours) {
            return read_ours(record, depth);
        }
        OwnedIndex index = read_stock();
        const IndexFields node = host_.inspect(index.get());
        for (const uint32_t slot : record.slots) {
            in_.check(node.role != Role::Other && slot < node.children.size() &&
                          child_of(node, slot) != nullptr,
                      "a stock index has no place for its child");
            OwnedIndex child = read_node(depth + 1);
            const IndexFields placeholder = host_.inspect(child_of(node, slot));
            const IndexFields real = host_.inspect(child.get());
            in_.check(*real.d == *placeholder.d && *real.ntotal == *placeholder.ntotal &&
                          real.metric == placeholder.metric,
                      "an index does not fit the wrapper around it");
            follow_training(node, real);
            replace_child(node, slot, std::move(child));
            // FAISS saves neither this field nor cp.spherical, which it needs for inner products.
            if (node.role == Role::StockIVF && node.metric == static_cast<int>(Metric::L2)) {
                *node.quantizer_trains_alone = 2;
            }
        }
        return linked(host_, std::move(index));
    }

    OwnedIndex read_ours(const NodeRecord& record, int depth) {
        const bool no_residual = in_.open_if(kNoResidual);
        if (no_residual) {
            in_.take_all();
        }
        // As in FAISS, the limit is on each inverted list, and not on all of them together.
        in_.set_limit({limits_.vector_bytes, record.slots.empty()});
        IndexState state = read_state_sections(in_);
        in_.set_limit({});
        const bool has_quantizer = state.kind == IndexKind::IVF;
        in_.check(record.slots == std::vector<uint32_t>(has_quantizer ? 1 : 0, 0),
                  "an RBE index has the wrong children");
        require(limits_.loop == 0 || state.nlist <= limits_.loop, in_.input().name(), " has ",
                state.nlist, " lists, which exceeds FAISS's deserialization_loop_limit of ",
                limits_.loop);
        OwnedIndex quantizer = has_quantizer ? read_node(depth + 1) : no_index();

        // The impl checks every neighbor that it does not get to keep, and then copies them.
        state.neighbors.expendable = !in_.input().is_mapped();
        const auto neighbors_read =
            state.neighbors.expendable ? std::move(state.neighbors.owner) : nullptr;
        OwnedIndex index =
            blaming_file(in_, [&] { return make_restored(host_, state, std::move(quantizer)); });
        if (has_quantizer) {
            *host_.inspect(index.get()).by_residual = !no_residual;
        }
        return index;
    }

    OwnedIndex read_stock() {
        StockSections sections(in_);
        StockInput input{[&sections](void* data, size_t size) {
            sections.read(data, size);
            return size;
        }};
        // The reader's class makes FAISS map. Given IO_FLAG_MMAP itself, it would make lists that
        // cannot be changed, cloned or saved.
        input.io_flags = options_.io_flags & ~kMmapInPlace;
        if ((input.io_flags & kMmap) == kMmap) {
            input.io_flags &= ~kMmap;
        }
        const std::optional<uint64_t> start = sections.start_in_file();
        if ((input.io_flags & kOnDiskSameDir) != 0) {
            input.path = options_.path;
        }
        OwnedIndex index = no_index();
        if (start && input.path.empty() && host_.can_map()) {
            StockInput mapped = input;
            mapped.mapped_file = in_.input().mapped_file();
            mapped.start = *start;
            mapped.seek = [&sections](uint64_t offset) { sections.seek_in_file(offset); };
            index = host_.stock_read(mapped);
            // As in FAISS, IO_FLAG_MMAP is for inverted lists alone.
            if ((options_.io_flags & kMmapInPlace) == 0 && !holds_stock_lists(host_, index.get())) {
                index.reset();
                sections.rewind();
            }
        }
        if (!index) {
            index = host_.stock_read(input);
        }
        in_.check(index != nullptr, "a stock index does not fill its section");
        sections.finish();
        return keep_changeable(host_, std::move(index));
    }

    const Host& host_;
    SectionReader in_;
    const ReadOptions& options_;
    const ReadLimits limits_;
};

}  // namespace

void write_tree(const Host& host, const void* index, const Sink& sink, const StringIds* ids) {
    require(index != nullptr, "write_index: the index is null");
    SectionWriter out(sink, kIndexContent);
    write_node(host, index, out, 0);
    if (ids != nullptr) {
        write_string_ids(out, *ids);
    } else if (const IdsCarrier carrier = carrier_of(host, index); carrier.impl != nullptr) {
        // Taken out of its IndexIDMap, an index has other labels.
        const auto carried = carrier.impl->attachments().string_ids();
        if (carried && carried->under_id_map == carrier.under_id_map) {
            write_string_ids(out, *carried);
        }
    }
    out.finish();
}

OwnedIndex read_tree(const Host& host, Input input, const ReadOptions& options) {
    return TreeReader(host, std::move(input), options).read();
}

bool asks_for_mapping(int io_flags) {
    return (io_flags & kMmap) == kMmap || (io_flags & kMmapInPlace) != 0;
}

bool stock_reader_met_magic(const std::string& message) {
    return message.find(concat("(\"", kMagic, "\") not recognized")) != std::string::npos;
}

void write_binarizer(const Binarizer& binarizer, const Sink& sink) {
    require(binarizer.codec != nullptr,
            "the binarizer is not trained, so there is nothing to save");
    SectionWriter out(sink, kBinarizerContent);
    write_binarizer_sections(out, binarizer);
    out.finish();
}

Binarizer read_binarizer(Input input) {
    SectionReader in(std::move(input), kBinarizerContent);
    Binarizer binarizer = read_binarizer_sections(in);
    in.check(binarizer.codec != nullptr, "it has no codec");
    in.finish();
    return binarizer;
}

}  // namespace faiss_bebr
