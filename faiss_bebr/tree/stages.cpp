#include "faiss_bebr/tree/stages.h"

#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/admitted_rows.h"
#include "faiss_bebr/index/index_calls.h"
#include "faiss_bebr/index/row_places.h"
#include "faiss_bebr/tree/clone.h"
#include "faiss_bebr/tree/nodes.h"

namespace faiss_bebr {

namespace {

void remove_rows(const IndexFields& node, const RowNumbers& rows) {
    if (rows.empty()) {
        return;
    }
    const std::vector<idx_t> ids(rows.begin(), rows.end());
    const ListedIds listed{ids.data(), ids.size()};
    const AdmittedIds admitted(listed.selector(), *node.ntotal);
    Selector selector = admitted.selector();
    selector.translated = true;
    IndexCalls(*node.impl, {*node.d, node.metric, node.ntotal}).remove_ids(selector);
}

/// A row that is in no list has no entry to replace, and a new one would count as a further row.
void check_all_listed(const IndexImpl& impl) {
    if (impl.kind() == IndexKind::IVF) {
        impl.visit([](const IndexState& state) {
            require(state.unlisted == 0, "upsert: ", state.unlisted,
                    " vectors were assigned to no list; remove them first");
        });
    }
}

}  // namespace

Stages::Stages(const Host& host, const char* call, void* index, size_t size)
    : host_(host), call_(call), size_(size) {
    collect(index, {}, 0);
}

void Stages::collect(void* index, std::vector<void*> transforms, int depth) {
    require(index != nullptr && depth <= kMaxTreeDepth, call_,
            ": a wrapper has no index inside, or they are nested too deeply");
    IndexFields node = host_.inspect(index);
    if (node.role == Role::Transform || node.role == Role::Refine) {
        if (node.role == Role::Transform) {
            transforms.push_back(index);
        }
        for (size_t slot = 0; slot < node.children.size(); ++slot) {
            collect(child_of(node, slot), transforms, depth + 1);
        }
        wrappers_.push_back(std::move(node));
        return;
    }
    const size_t code_size = node.role == Role::Ours ? 0 : host_.plain_code_size(index);
    require(node.role == Role::Ours || code_size > 0, call_,
            ": each stage must be an RBE index or a flat stock one, such as Flat, SQ8 or PQ16, "
            "and an IDMap must stand outside a Refine stage");
    require(static_cast<size_t>(*node.ntotal) == size_, call_, ": an index inside holds ",
            *node.ntotal, " vectors, but the wrapper around it counts ", size_);
    if (node.role == Role::Ours) {
        check_fixed_fields(node);
    }
    std::vector<Stage>& stages = node.role == Role::Ours ? ours_ : stock_;
    stages.push_back({index, std::move(node), std::move(transforms), code_size});
}

const float* Stages::input_of(const Stage& stage, size_t n, const float* x,
                              std::vector<float>& buffer) const {
    for (const void* transform : stage.transforms) {
        buffer = transformed(host_, transform, n, x);
        x = buffer.data();
    }
    return x;
}

void Stages::change_ours(size_t steps, FunctionRef<void(const Stage&)> change) const {
    // The last change of all needs no copy, since it does nothing if it throws.
    std::vector<OwnedIndex> copies;
    for (size_t i = 0; i + (steps > 1 ? 0 : 1) < ours_.size(); ++i) {
        copies.push_back(clone_tree(host_, ours_[i].index));
    }
    size_t done = 0;
    try {
        for (; done < ours_.size(); ++done) {
            change(ours_[done]);
        }
    } catch (...) {
        const NoInterrupt no_interrupt;
        for (size_t i = 0; i < done + (steps > 1 ? 1 : 0); ++i) {
            IndexImpl& impl = *ours_[i].node.impl;
            const IndexImpl& copy = *host_.inspect(copies[i].get()).impl;
            copy.visit([&impl](const IndexState& state) { impl.restore(state); });
            impl.attachments().set_string_ids(copy.attachments().string_ids());
        }
        throw;
    }
}

void Stages::finish(size_t size, const RowNumbers& removed) const {
    const size_t left = size - removed.size();
    for (const Stage& stage : stock_) {
        erase_rows(host_.resize_codes(stage.index, size * stage.code_size), size, stage.code_size,
                   removed);
        host_.resize_codes(stage.index, left * stage.code_size);
        *stage.node.ntotal = static_cast<idx_t>(left);
    }
    for (const IndexFields& wrapper : wrappers_) {
        *wrapper.ntotal = static_cast<idx_t>(left);
    }
}

void Stages::upsert(const float* x, const std::vector<idx_t>& rows,
                    const RowNumbers& removed) const {
    const size_t n = rows.size();
    const RowPlaces places(size_, n, rows.data());
    std::vector<float> buffer;
    std::vector<std::vector<uint8_t>> codes;
    for (const Stage& stage : stock_) {
        require(*stage.node.is_trained, "upsert: a stock stage is not trained; call train first");
        host_.encode(stage.index, n, input_of(stage, n, x, buffer),
                     codes.emplace_back(n * stage.code_size).data());
    }
    size_t grown = 0;
    try {
        for (; grown < stock_.size(); ++grown) {
            host_.resize_codes(stock_[grown].index, places.new_size() * stock_[grown].code_size);
        }
        change_ours(removed.empty() ? 1 : 2, [&](const Stage& stage) {
            check_all_listed(*stage.node.impl);
            stage.node.impl->upsert(static_cast<idx_t>(n), input_of(stage, n, x, buffer),
                                    rows.data());
            remove_rows(stage.node, removed);
        });
    } catch (...) {
        while (grown-- > 0) {
            host_.resize_codes(stock_[grown].index, size_ * stock_[grown].code_size);
        }
        throw;
    }
    for (size_t i = 0; i < stock_.size(); ++i) {
        const size_t width = stock_[i].code_size;
        places.scatter(codes[i].data(), width,
                       host_.resize_codes(stock_[i].index, places.new_size() * width));
    }
    finish(places.new_size(), removed);
    // An RBE index may have trained itself, and the transforms have shown that they are trained.
    const auto is_trained = [](const Stage& stage) { return *stage.node.is_trained; };
    for (size_t i = 0; std::all_of(ours_.begin(), ours_.end(), is_trained) && i < wrappers_.size();
         ++i) {
        *wrappers_[i].is_trained = true;
    }
}

void Stages::remove(const RowNumbers& rows) const {
    if (rows.empty()) {
        return;
    }
    for (const Stage& stage : stock_) {
        host_.resize_codes(stage.index, size_ * stage.code_size);
    }
    change_ours(1, [&](const Stage& stage) { remove_rows(stage.node, rows); });
    finish(size_, rows);
}

size_t remove_refined(const Host& host, void* index, const Selector& selector) {
    const auto size = static_cast<size_t>(*host.inspect(index).ntotal);
    const Stages stages(host, "remove_ids", index, size);
    const RowNumbers rows = AdmittedRows(selector, size).numbers();
    stages.remove(rows);
    return rows.size();
}

}  // namespace faiss_bebr
