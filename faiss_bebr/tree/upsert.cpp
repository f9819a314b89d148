#include "faiss_bebr/tree/upsert.h"

#include <algorithm>
#include <unordered_map>
#include <vector>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/tree/id_scan.h"
#include "faiss_bebr/tree/nodes.h"
#include "faiss_bebr/tree/stages.h"
#include "faiss_bebr/tree/walk.h"

namespace faiss_bebr {

namespace {

/// The rows of an IndexIDMap that some ids get.
struct MappedIds {
    std::vector<idx_t> rows;     ///< for each id: its first row, or a new one
    std::vector<idx_t> new_ids;  ///< of the new rows
    RowNumbers further_rows;     ///< the other rows that have one of the ids

    MappedIds(const IndexFields& node, size_t n, const idx_t* ids) : rows(n) {
        const Span<idx_t>& id_map = node.id_map;
        constexpr idx_t kNoRow = -1;
        std::unordered_map<idx_t, idx_t> row_of(n);
        std::for_each(ids, ids + n, [&](idx_t id) { row_of.try_emplace(id, kNoRow); });
        if (node.rev_map != nullptr && node.rev_map->size() == id_map.size) {
            // No id has several rows.
            for (auto& [id, row] : row_of) {
                const auto found = node.rev_map->find(id);
                row = found != node.rev_map->end() ? found->second : kNoRow;
            }
        } else {
            for (const size_t row : candidate_rows(id_map, n, ids)) {
                const auto found = row_of.find(id_map.data[row]);
                if (found != row_of.end() && found->second == kNoRow) {
                    found->second = static_cast<idx_t>(row);
                } else if (found != row_of.end()) {
                    further_rows.push_back(row);
                }
            }
        }
        for (size_t i = 0; i < n; ++i) {
            idx_t& row = row_of[ids[i]];
            if (row == kNoRow) {
                row = static_cast<idx_t>(id_map.size + new_ids.size());
                new_ids.push_back(ids[i]);
            }
            rows[i] = row;
        }
    }
};

void upsert_mapped(const Host& host, void* index, size_t n, const float* x, const idx_t* ids) {
    const IndexFields node = host.inspect(index);
    const size_t old_size = node.id_map.size;
    const Stages stages(host, "upsert", child_of(node, 0), old_size);
    const IndexFields child = host.inspect(child_of(node, 0));
    const MappedIds mapped(node, n, ids);
    const std::vector<idx_t>& new_ids = mapped.new_ids;
    const RowNumbers& removed = mapped.further_rows;
    const size_t size = old_size + new_ids.size();

    idx_t* const id_map = host.resize_id_map(index, size);
    std::copy(new_ids.begin(), new_ids.end(), id_map + old_size);
    try {
        for (size_t row = old_size; node.rev_map != nullptr && row < size; ++row) {
            (*node.rev_map)[id_map[row]] = static_cast<idx_t>(row);
        }
        stages.upsert(x, mapped.rows, removed);
    } catch (...) {
        for (size_t i = 0; node.rev_map != nullptr && i < new_ids.size(); ++i) {
            node.rev_map->erase(new_ids[i]);
        }
        host.resize_id_map(index, old_size);
        throw;
    }

    // Nothing throws from here on.
    const size_t left = size - removed.size();
    erase_rows(id_map, size, 1, removed);
    for (size_t row = 0; node.rev_map != nullptr && !removed.empty() && row < left; ++row) {
        if (const auto entry = node.rev_map->find(id_map[row]); entry != node.rev_map->end()) {
            entry->second = static_cast<idx_t>(row);
        }
    }
    host.resize_id_map(index, left);
    *node.ntotal = static_cast<idx_t>(left);
    follow_training(node, child);
}

void upsert_node(const Host& host, void* index, size_t n, const float* x, const idx_t* ids,
                 int depth) {
    const IndexFields node = host.inspect(index);
    if (node.role == Role::Ours) {
        check_fixed_fields(node);
        node.impl->upsert(static_cast<idx_t>(n), x, ids);
    } else if (node.role == Role::IdMap) {
        upsert_mapped(host, index, n, x, ids);
    } else if (node.role == Role::Refine) {
        Stages(host, "upsert", index, *node.ntotal).upsert(x, {ids, ids + n}, {});
    } else {
        require(node.role == Role::Transform && depth < kMaxTreeDepth,
                "upsert: only IDMap, IDMap2, transforms and Refine may stand around the RBE index");
        const IndexFields child = host.inspect(child_of(node, 0));
        upsert_node(host, child_of(node, 0), n, transformed(host, index, n, x).data(), ids,
                    depth + 1);
        *node.ntotal = *child.ntotal;
        *node.is_trained = *child.is_trained;
    }
}

}  // namespace

void upsert_tree(const Host& host, void* index, idx_t n, const float* x, const idx_t* ids) {
    require(holds_rbe(host, index), "upsert: the index is not an RBE index and holds none");
    const size_t count =
        checked_rows("upsert", n, x, *host.inspect(index).d, "; nothing was changed");
    if (checked_count("upsert", n, ids) > 0) {
        upsert_node(host, index, count, x, ids, 0);
    }
}

}  // namespace faiss_bebr
