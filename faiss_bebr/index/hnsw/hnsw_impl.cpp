#include "faiss_bebr/index/hnsw/hnsw_impl.h"

#include <cmath>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/random.h"
#include "faiss_bebr/index/flat_codes_impl.h"
#include "faiss_bebr/index/hnsw/build.h"
#include "faiss_bebr/index/hnsw/check_tables.h"
#include "faiss_bebr/index/hnsw/fit_width.h"
#include "faiss_bebr/index/hnsw/mend.h"
#include "faiss_bebr/index/hnsw/relink.h"
#include "faiss_bebr/index/hnsw/renumber.h"
#include "faiss_bebr/index/hnsw/repair.h"
#include "faiss_bebr/index/hnsw/search.h"
#include "faiss_bebr/index/hnsw/storage.h"
#include "faiss_bebr/index/recall_target.h"

namespace faiss_bebr {

namespace {

/// That of a new faiss::SearchParametersHNSW.
constexpr size_t kFaissEf = 16;

class HNSWRBEImpl final : public FlatCodesImpl, public HNSWImpl {
public:
    HNSWRBEImpl(const Spec& spec, size_t degree, HostHNSW& host)
        : FlatCodesImpl(spec, host, IndexKind::HNSW), M_(degree), hnsw_(host) {}

    void check_compatible_for_merge(const IndexImpl& /*other*/) const override { refuse_merge(); }
    void merge_from(IndexImpl& /*other*/, idx_t /*add_id*/) override { refuse_merge(); }

    std::optional<double> target_recall() const override {
        const auto lock = locks_.read_lock();
        return recall_.get(hnsw_.ef_search());
    }

    void set_target_recall(std::optional<double> target) override {
        const auto writer_lock = locks_.writer_lock();
        {
            const auto lock = locks_.exclusive_lock();
            recall_.set(target);
            if (target) {
                hnsw_.ef_search() = kStandInEf;
            }
        }
        after_change();
    }

    std::unique_ptr<IndexImpl> storage() const override {
        const auto scan = [this](ResultHandler& wanted) {
            search_hnsw({rows_, nullptr, edges_, {}}, {}, hnsw_, wanted);
        };
        return make_hnsw_storage(*this, [this, scan](ResultHandler& all) { answer(all, scan); });
    }

    void permute(const idx_t* order) override {
        const auto writer_lock = locks_.writer_lock();
        const size_t size = rows_.size();
        std::vector<bool> seen(size);
        std::vector<uint8_t> code(rows_.loose_size());
        rows_.check_ids("permute_entries", size, order);
        FlatCodes next = rows_.emptied().with_further(rows_.further);
        for (size_t i = 0; i < size; ++i) {
            require(!seen[order[i]], "permute_entries: id ", order[i], " is named twice");
            seen[order[i]] = true;
            if (rows_.trained()) {
                rows_.store.get(order[i], code.data());
                next.store.append(1, code.data(), code.size(), nullptr);
            } else {
                next.write_pending({i, 1}, &(*rows_.pending)[order[i] * spec_.d]);
            }
        }
        HNSWSettings settings;
        const HNSWView old = graph(settings);
        const std::vector<NodeId> nodes(order, order + old.size);
        HNSWTables tables = permuted(old, settings, nodes);
        replace(std::move(next), tables, edges_.permuted(nodes), draws_);
    }

    void visit(const std::function<void(const IndexState&)>& reader) const override {
        const auto lock = locks_.snapshot_lock();
        IndexState state = rows_state();
        const HNSWView now = graph(state.hnsw_settings);
        state.recall = recall_.state(state.hnsw_settings.ef_search);
        state.M = M_;
        state.levels = {now.levels, now.size, nullptr};
        state.neighbors = hnsw_.neighbors();
        state.draws = draws_;
        state.is_sound = true;
        if (edges_) {
            state.edge_model = edges_.codec->model();
            state.edge_records = edges_.records;
        }
        reader(state);
    }

    void restore(const IndexState& state) override {
        FlatCodes next = rows_of(state);
        HNSWTables tables = checked_tables(state, M_, next.store.size());
        check_recall_state(state.recall, next.trained() ? next.codec().d() : 0, 0);
        RecallState recall = state.recall;
        EdgeCodes edges = EdgeCodes::restored(next, state);
        Span<int32_t> neighbors = state.neighbors;
        HNSWView saved = tables.view(state.hnsw_settings);
        saved.neighbors = neighbors.data;
        if (std::optional<HNSWTables> better =
                state.is_sound ? std::nullopt : mended(next, saved, state.hnsw_settings, edges)) {
            tables = std::move(*better);
            neighbors = {tables.neighbors.data(), tables.neighbors.size(), nullptr};
        }
        const auto writer_lock = locks_.writer_lock();
        replace(std::move(next), tables, neighbors, state.hnsw_settings, std::move(edges),
                state.draws);
        const auto lock = locks_.exclusive_lock();
        recall_.restore(std::move(recall));
    }

private:
    [[noreturn]] static void refuse_merge() {
        fail(
            "merge_from is not supported by an HNSW index; add the other index's vectors or codes");
    }

    /// The host's tables, which must hold `size` nodes. The result points into `settings`.
    HNSWView graph(HNSWSettings& settings, size_t size) const {
        hnsw_.get_settings(settings);
        check_level_sizes(settings.cum_nneighbor_per_level);
        const std::vector<int32_t>& levels = hnsw_.levels();
        const std::vector<size_t>& offsets = hnsw_.offsets();
        const Span<int32_t> neighbors = hnsw_.neighbors();
        const auto fits = [&](size_t node) {
            return node < size &&
                   static_cast<size_t>(levels[node]) < settings.cum_nneighbor_per_level.size() &&
                   offsets[node + 1] - offsets[node] ==
                       static_cast<size_t>(settings.cum_nneighbor_per_level[levels[node]]);
        };
        require(levels.size() == size && offsets.size() == size + 1 &&
                    offsets.back() == neighbors.size && (size == 0 || fits(settings.entry_point)) &&
                    (!edges_ || edges_.codec->width() ==
                                    static_cast<size_t>(settings.cum_nneighbor_per_level[1])),
                "the graph no longer fits the codes: changing the tables of an RBE index's hnsw is "
                "not supported");
        return {neighbors.data, offsets.data(),
                levels.data(),  settings.cum_nneighbor_per_level.data(),
                size,           size == 0 ? -1 : settings.entry_point};
    }
    HNSWView graph(HNSWSettings& settings) const { return graph(settings, rows_.store.size()); }

    void find(ResultHandler& results) const override {
        thread_local HNSWSettings spare;  // For its vector. A selector may search too.
        HNSWSettings settings = std::move(spare);
        const HNSWView now = graph(settings);
        const std::optional<int> passed = results.params().ef_search;
        const std::optional<double> target = recall_.for_search(
            settings.ef_search, passed, kFaissEf, static_cast<bool>(results.goal().selector));
        const auto ef = static_cast<size_t>(std::max(passed.value_or(settings.ef_search), 1));
        search_hnsw(
            {rows_, &now, edges_, core_},
            target ? width_for(recall_.rule(), *target, results.goal(), now.size) : Width{ef, true},
            hnsw_, results);
        spare = std::move(settings);
    }

    void after_training(std::shared_ptr<const KeptQueries> queries) override {
        const auto lock = locks_.exclusive_lock();
        recall_.reset(std::move(queries));
        count_changes(rows_.store.size());
    }

    void after_change() override {
        if (recall_.is_due() && recall_.get(hnsw_.ef_search())) {
            recall_.refit(locks_, rows_.store.size(), 0, [this](Matrix& samples, RecallRule& rule) {
                HNSWSettings settings;
                const HNSWView now = graph(settings);
                rule = fit_width({rows_, &now, edges_, core_}, std::move(samples));
            });
        }
    }

    /// How many levels a node is on. Each level holds one in M of the nodes of the one below.
    int32_t draw_levels(uint64_t draw, size_t most) const {
        Random random(mix_bits(rows_.options.seed) + mix_bits(draw));
        size_t count = 1;
        while (count < most && random.below(M_) == 0) {
            ++count;
        }
        return static_cast<int32_t>(count);
    }

    /// The nodes that the next change must check for anchors, wherever it is.
    std::vector<NodeId> unchecked_nodes(size_t size) const {
        return first_nodes(is_anchored_ ? 0 : size);
    }

    /// The last step of each change. Never throws.
    void finish_change(HNSWSettings& settings, int32_t entry, bool is_anchored) {
        core_ = Core(rows_);
        is_anchored_ = is_anchored;
        settings.entry_point = entry;
        settings.max_level = entry < 0 ? -1 : hnsw_.levels()[entry] - 1;
        hnsw_.set_settings(settings);
    }

    /// Needs the exclusive lock. Never throws.
    void count_changes(size_t rows) { recall_.count({rows_.store.size(), 0, rows}); }

    void reconfigure(FlatCodes next) override {
        HNSWSettings settings;
        EdgeCodes edges = next.options.edge_bits == rows_.options.edge_bits
                              ? edges_
                              : EdgeCodes::fitted(next, graph(settings));
        const bool walks_differ = next.options.edge_bits != rows_.options.edge_bits ||
                                  next.options.two_stage != rows_.options.two_stage;
        const auto lock = locks_.exclusive_lock();
        std::swap(rows_, next);
        std::swap(edges_, edges);
        count_changes(walks_differ ? rows_.store.size() : 0);
    }

    static void check_size(size_t size) {
        require(size <= kMaxNodes, "add: a graph holds at most ", kMaxNodes, " vectors");
    }

    void on_appended(size_t first) override { link(first, nullptr); }

    /// Links the nodes from `first` on, and those of a plan, which may be null; or throws, and
    /// changes nothing. Needs the exclusive lock.
    void link(size_t first, const RelinkPlan* plan) {
        const size_t size = rows_.store.size();
        check_size(size);
        HNSWSettings settings;
        WritableHNSW grown{graph(settings, first)};
        if (size == first && plan == nullptr) {
            return;
        }
        std::vector<int32_t>& levels = hnsw_.levels();
        std::vector<size_t>& offsets = hnsw_.offsets();
        const std::vector<int32_t>& before = settings.cum_nneighbor_per_level;
        NeighborUndoLog undo_log(first);
        try {
            for (size_t node = first; node < size; ++node) {
                levels.push_back(draw_levels(draws_ + node - first, before.size() - 1));
                offsets.push_back(offsets.back() + before[levels.back()]);
            }
            grown.levels = levels.data();
            grown.offsets = offsets.data();
            grown.neighbors = grown.writable_neighbors = hnsw_.resize_neighbors(offsets.back());
            if (plan != nullptr) {
                plan->apply(rows_, grown, undo_log);
            }
            grown.size = size;
            anchor(grown, unchecked_nodes(first), undo_log);
            insert_nodes(rows_, grown, first, std::max(settings.ef_construction, 1),
                         host_.verbose(), undo_log);
            if (edges_.suits(rows_, grown)) {
                edges_.extend(rows_.store, grown, undo_log.changed_nodes());
            } else {
                edges_ = EdgeCodes::fitted(rows_, grown);
            }
        } catch (...) {
            if (grown.writable_neighbors != nullptr) {
                undo_log.undo(grown);
                hnsw_.resize_neighbors(offsets[first]);
            }
            levels.resize(first);
            offsets.resize(first + 1);
            hnsw_.get_settings(settings);
            hnsw_.set_settings(settings);
            throw;
        }
        draws_ += size - first;
        // The user may have set efSearch from another thread meanwhile.
        hnsw_.get_settings(settings);
        finish_change(settings, grown.entry, true);
        count_changes(size - first + (plan != nullptr ? 2 * plan->size() : 0));
    }

    void write_rows(const RowPlaces& places, const AddedCodes& added) override {
        const RowNumbers& replaced = places.replaced();
        if (replaced.empty()) {
            return FlatCodesImpl::write_rows(places, added);
        }
        HNSWSettings settings;
        HNSWView old = graph(settings);
        if (is_worth_relinking(old.size, replaced.size())) {
            const RelinkPlan plan(rows_, old, replaced, std::max(settings.ef_construction, 1));
            return write_codes(places, added, [&] { link(places.old_size(), &plan); });
        }
        check_size(places.new_size());
        FlatCodes next = rows_.with_further(added.further);
        next.write_codes(places, added.codes.data());
        std::vector<int32_t> levels = hnsw_.levels();
        for (size_t i = 0; i < places.added(); ++i) {
            levels.push_back(draw_levels(draws_ + i, settings.cum_nneighbor_per_level.size() - 1));
        }
        old.levels = levels.data();
        rebuild(std::move(next), old, settings, first_nodes(levels.size()),
                draws_ + places.added());
        const auto lock = locks_.exclusive_lock();
        count_changes(places.added() + 2 * replaced.size());
    }

    /// Takes these rows, with a graph as from `rebuilt`.
    void rebuild(FlatCodes rows, const HNSWView& old, const HNSWSettings& settings,
                 const std::vector<NodeId>& nodes, uint64_t draws) {
        HNSWTables tables = rebuilt(rows, old, settings, nodes);
        EdgeCodes edges = EdgeCodes::fitted(rows, tables.view(settings));
        replace(std::move(rows), tables, std::move(edges), draws);
    }

    void erase_rows(const RowNumbers& rows) override {
        if (!rows_.trained()) {
            FlatCodesImpl::erase_rows(rows);
            return;
        }
        HNSWSettings settings;
        const HNSWView old = graph(settings);
        const DroppedNodes dropped(rows, old.size);
        if (is_beyond_repair(old.size, old.size - rows.size())) {
            FlatCodes rest = rows_;
            rest.erase(rows);
            rebuild(std::move(rest), old, settings, dropped.others(), draws_);
            const auto lock = locks_.exclusive_lock();
            count_changes(rows.size());
            return;
        }
        RepairPlan plan(rows_, old, dropped, std::max(settings.ef_construction, 1),
                        unchecked_nodes(old.size));
        const EdgePlan edge_plan = plan.edge_plan(edges_, rows_.store);
        const RowNumbers records = edges_ ? rows : RowNumbers();
        const int32_t entry = dropped.new_entry(old);

        const auto lock = locks_.exclusive_lock();
        hnsw_.get_settings(settings);
        rows_.reserve_erase(rows);
        edge_plan.reserve(edges_);
        edges_.records.reserve_erase(records);
        int32_t* const neighbors = hnsw_.resize_neighbors(hnsw_.offsets().back());
        // Nothing throws from here on.
        plan.apply(hnsw_.offsets().data(), neighbors);
        dropped.erase_from(hnsw_.levels(), hnsw_.offsets(), neighbors);
        hnsw_.resize_neighbors(hnsw_.offsets().back());
        rows_.erase(rows);
        edge_plan.apply(edges_);
        edges_.records.erase(records);
        edges_.records.release_spare_room();
        finish_change(settings, entry, true);
        count_changes(rows.size());
        sync_fields();
    }

    void clear_rows(FlatCodes emptied) override {
        HNSWTables none;
        replace(std::move(emptied), none, {}, 0);
        const auto lock = locks_.exclusive_lock();
        recall_.reset();
    }

    /// With the settings as they are now: the user may have set efSearch from another thread.
    void replace(FlatCodes rows, HNSWTables& tables, EdgeCodes edges, uint64_t draws) {
        HNSWSettings settings;
        hnsw_.get_settings(settings);
        replace(std::move(rows), tables,
                {tables.neighbors.data(), tables.neighbors.size(), nullptr}, std::move(settings),
                std::move(edges), draws);
    }

    void replace(FlatCodes rows, HNSWTables& tables, const Span<int32_t>& neighbors,
                 HNSWSettings settings, EdgeCodes edges, uint64_t draws) {
        const auto lock = locks_.exclusive_lock();
        hnsw_.assign_neighbors(neighbors);
        hnsw_.levels().swap(tables.levels);
        hnsw_.offsets().swap(tables.offsets);
        std::swap(rows_, rows);
        std::swap(edges_, edges);
        draws_ = draws;
        finish_change(settings, tables.entry, false);
        sync_fields();
    }

    const size_t M_;
    HostHNSW& hnsw_;
    uint64_t draws_ = 0;
    EdgeCodes edges_;
    Core core_;
    RecallTarget recall_{kStandInEf};
    /// Whether each node is known to have an anchor. Those of a file or a permutation need not.
    bool is_anchored_ = false;
};

}  // namespace

size_t checked_M(int64_t M) {
    require(M >= 2 && M <= static_cast<int64_t>(kMaxM), "HNSW: M must be from 2 to ", kMaxM,
            ", not ", M);
    return M;
}

std::unique_ptr<HNSWImpl> make_hnsw_impl(const Spec& spec, size_t M, HostHNSW& host) {
    return std::make_unique<HNSWRBEImpl>(spec, M, host);
}

}  // namespace faiss_bebr
