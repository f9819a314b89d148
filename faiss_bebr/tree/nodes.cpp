#include "faiss_bebr/tree/nodes.h"

#include <algorithm>
#include <cstring>
#include <string_view>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/record.h"
#include "faiss_bebr/index/index_calls.h"
#include "faiss_bebr/tree/link.h"
#include "faiss_bebr/tree/walk.h"

namespace faiss_bebr {

namespace {

// Placeholders are spelt in FAISS's file format, which every version reads, so that a host needs
// no constructors of stock classes.

void put_header(RecordWriter& out, std::string_view fourcc, const IndexFields& like, idx_t ntotal) {
    out.field<uint32_t>(load_unaligned<uint32_t>(fourcc.data()));
    out.field<int32_t>(*like.d);
    out.field<int64_t>(ntotal);
    out.field<int64_t>(0);  // two fields that FAISS no longer reads
    out.field<int64_t>(0);
    out.field<uint8_t>(*like.is_trained);
    out.field<int32_t>(like.metric);
    if (like.metric > static_cast<int>(Metric::L2)) {
        out.field<float>(0);  // metric_arg
    }
}

void put_flat(RecordWriter& out, const IndexFields& like, const std::vector<float>& rows) {
    const auto metric = static_cast<Metric>(like.metric);
    const std::string_view fourcc = metric == Metric::L2             ? "IxF2"
                                    : metric == Metric::InnerProduct ? "IxFI"
                                                                     : "IxFl";
    put_header(out, fourcc, like, rows.empty() ? 0 : *like.ntotal);
    out.array(rows);
}

/// Readers compare a wrapper's d and ntotal with its child's. An IndexPreTransform without
/// transforms can have both and store nothing.
void put_stand_in(RecordWriter& out, const IndexFields& like) {
    put_header(out, "IxPT", like, *like.ntotal);
    out.field<int32_t>(0);
    put_flat(out, like, {});
}

OwnedIndex make_placeholder(const Host& host, const void* index, bool is_quantizer) {
    const IndexFields node = host.inspect(index);
    RecordWriter out;
    if (is_quantizer) {
        // FAISS's reader computes tables from the centroids, as for IndexIVFPQ.
        std::vector<float> centroids(*node.ntotal * *node.d);
        if (!centroids.empty()) {
            host.reconstruct(index, *node.ntotal, centroids.data());
        }
        put_flat(out, node, centroids);
    } else {
        put_stand_in(out, node);
    }
    return from_stock_bytes(host, out.bytes());
}

void set_child(const IndexFields& node, size_t slot, void* child) {
    std::memcpy(node.children[slot], &child, sizeof(child));
}

}  // namespace

OwnedIndex no_index() {
    return {nullptr, [](void* /*index*/) {}};
}

void* child_of(const IndexFields& node, size_t slot) {
    return load_unaligned<void*>(node.children[slot]);
}

void replace_child(const IndexFields& node, size_t slot, OwnedIndex child) {
    // A host deletes every index in the same way, through its virtual destructor.
    const OwnedIndex old(child_of(node, slot), child.get_deleter());
    set_child(node, slot, child.release());
}

void follow_training(const IndexFields& node, const IndexFields& child) {
    if (node.role == Role::IdMap && *child.is_trained) {
        *node.is_trained = true;
    }
}

std::vector<float> transformed(const Host& host, const void* index, size_t n, const float* x) {
    const auto d = static_cast<size_t>(*host.inspect(child_of(host.inspect(index), 0)).d);
    std::vector<float> rows(n * d);
    if (n > 0) {
        host.apply_transforms(index, n, x, d, rows.data());
    }
    return rows;
}

const void* quantizer_of(const IndexFields& node) {
    const void* quantizer = child_of(node, 0);
    require(quantizer != nullptr, "the IVF index has no quantizer");
    return quantizer;
}

void check_fixed_fields(const IndexFields& node) {
    IndexCalls(*node.impl, {*node.d, node.metric}).checked();
}

std::vector<uint8_t> stock_bytes(const Host& host, const void* index) {
    std::vector<uint8_t> bytes;
    host.stock_write(index, [&bytes](const void* data, size_t size) {
        const auto* first = static_cast<const uint8_t*>(data);
        bytes.insert(bytes.end(), first, first + size);
    });
    return bytes;
}

OwnedIndex from_stock_bytes(const Host& host, const std::vector<uint8_t>& bytes) {
    size_t used = 0;
    return host.stock_read({[&](void* data, size_t size) {
        size = std::min(size, bytes.size() - used);
        std::copy_n(bytes.data() + used, size, static_cast<uint8_t*>(data));
        used += size;
        return size;
    }});
}

OwnedIndex make_restored(const Host& host, const IndexState& state, OwnedIndex quantizer) {
    OwnedIndex index =
        host.make({state.kind, state.spec, state.nlist, state.M}, std::move(quantizer));
    host.inspect(index.get()).impl->restore(state);
    return linked(host, std::move(index));
}

OwnedIndex under_id_map(const Host& host, OwnedIndex index, const std::vector<idx_t>& ids,
                        bool has_reverse_map) {
    const IndexFields inner = host.inspect(index.get());
    RecordWriter out;
    put_header(out, has_reverse_map ? "IxM2" : "IxMp", inner, *inner.ntotal);
    put_stand_in(out, inner);
    out.array(ids);
    OwnedIndex wrapper = from_stock_bytes(host, out.bytes());
    replace_child(host.inspect(wrapper.get()), 0, std::move(index));
    return linked(host, std::move(wrapper));
}

Shadow::Shadow(const Host& host, const void* index) : copy_(no_index()) {
    const IndexFields node = host.inspect(index);
    require(node.role != Role::Other,
            "an RBE index can be saved or cloned inside IndexIDMap, IndexIDMap2, "
            "IndexPreTransform, IndexRefine, IndexNSG and IndexRowwiseMinMax, or as the quantizer "
            "of an IndexIVF; inside any other class, save or clone the parts one by one");
    copy_ = host.shadow(index);
    const IndexFields copy = host.inspect(copy_.get());
    for (uint32_t slot = 0; slot < node.children.size(); slot++) {
        const void* child = child_of(node, slot);
        if (holds_rbe(host, child)) {
            placeholders_.push_back(make_placeholder(host, child, node.role == Role::StockIVF));
            set_child(copy, slot, placeholders_.back().get());
            slots_.push_back(slot);
        }
    }
}

}  // namespace faiss_bebr
