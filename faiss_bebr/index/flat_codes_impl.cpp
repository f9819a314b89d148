#include "faiss_bebr/index/flat_codes_impl.h"

#include <algorithm>
#include <cassert>
#include <new>
#include <numeric>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/codec/fit.h"
#include "faiss_bebr/index/admitted_rows.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/pending_rows.h"

namespace faiss_bebr {

FlatCodesImpl::FlatCodesImpl(const Spec& spec, HostIndex& host, IndexKind kind)
    : spec_(spec), kind_(kind), host_(host) {
    rows_.spec = spec;
    rows_.for_hnsw = kind == IndexKind::HNSW;
}

Options FlatCodesImpl::options() const {
    const auto lock = locks_.read_lock();
    return rows_.options;
}

void FlatCodesImpl::configure(const Options& options) {
    const auto writer_lock = locks_.writer_lock();
    FlatCodes next = rows_;
    next.configure(options, rows_.store.size());
    if (next.trained()) {
        next.store =
            next.store.size() > 0 ? next.store.rearranged(next.layout()) : CodeStore(next.layout());
    }
    reconfigure(std::move(next));
    after_change();
}

void FlatCodesImpl::reconfigure(FlatCodes next) {
    const auto lock = locks_.exclusive_lock();
    std::swap(rows_, next);
}

void FlatCodesImpl::install(FlatCodes next, FunctionRef<void()> on_written) {
    const auto lock = locks_.exclusive_lock();
    std::swap(rows_, next);
    try {
        on_written();
    } catch (...) {
        std::swap(rows_, next);
        throw;
    }
    sync_fields();
}

void FlatCodesImpl::train(idx_t n, const float* x, idx_t query_count, const float* queries) {
    const size_t count = checked_rows("train", n, x, spec_.d, "; nothing was trained");
    const Rows asked = checked_queries(query_count, queries, spec_.d);
    auto writer_lock = locks_.writer_lock();
    check_retrain(rows_.store.size());
    std::string warning = binarizer_is_kept(asked);
    // A trained network leaves nothing to fit.
    if (!rows_.binarizer.towers) {
        check_training_rows(count);
        const Matrix sample = training_sample(count, x, spec_.d, rows_.options.seed);
        const QueryTraining training(rows_, sample, asked, host_.verbose());
        warning = training.warning();
        std::shared_ptr<const KeptQueries> kept = training.kept_queries();
        install(rows_.encoded_with(rows_.fit(training, count), host_.verbose()));
        drift_ = {};
        after_training(std::move(kept));
        after_change();
    }
    writer_lock.unlock();
    warn_if_any(warning);
}

void FlatCodesImpl::write_rows(const RowPlaces& places, const AddedCodes& added) {
    write_codes(places, added, [&] { on_appended(places.old_size()); });
}

void FlatCodesImpl::write_codes(const RowPlaces& places, const AddedCodes& added,
                                FunctionRef<void()> on_written) {
    if (added.further != rows_.further) {
        FlatCodes next = rows_.with_further(added.further);
        next.write_codes(places, added.codes.data());
        return install(std::move(next), on_written);
    }
    const RowNumbers& replaced = places.replaced();
    const size_t size = rows_.loose_size();
    std::vector<uint8_t> old_codes(replaced.size() * size);
    for (size_t i = 0; i < replaced.size(); ++i) {
        rows_.store.get(replaced[i], &old_codes[i * size]);
    }
    const auto lock = locks_.exclusive_lock();
    rows_.write_codes(places, added.codes.data());
    try {
        on_written();
    } catch (...) {
        for (size_t i = 0; i < replaced.size(); ++i) {
            rows_.store.put(replaced[i], &old_codes[i * size], 0);
        }
        rows_.store.truncate(places.old_size());
        throw;
    }
    sync_fields();
}

std::string FlatCodesImpl::write_floats(const RowPlaces& places, const float* x) {
    const size_t n = places.n();
    const bool verbose = host_.verbose();
    std::optional<FlatCodes> trained;
    if (!rows_.trained()) {
        const std::optional<Matrix> sample = rows_.self_training_sample(places, x);
        if (!sample) {
            const auto lock = locks_.exclusive_lock();
            rows_.write_pending(places, x);
            sync_fields();
            return {};
        }
        const QueryTraining training(rows_, *sample, {nullptr, 0, spec_.d}, verbose);
        trained = rows_.encoded_with(rows_.fit(training, places.new_size()), verbose);
    }
    AddedCodes added = encode_added(trained ? *trained : rows_, drift_, n, x, {}, verbose);
    if (trained) {
        FlatCodes next = trained->with_further(added.further);
        next.write_codes(places, added.codes.data());
        install(std::move(next));
    } else {
        write_rows(places, added);
    }
    drift_ = std::move(added.drift);
    return std::move(added.warning);
}

void FlatCodesImpl::add(idx_t n, const float* x, const idx_t* ids) {
    require(ids == nullptr,
            "add_with_ids is not supported by this index, which numbers its vectors itself; wrap "
            "it in IDMap");
    const size_t count = checked_rows("add", n, x, spec_.d, "; nothing was added");
    auto writer_lock = locks_.writer_lock();
    const std::string warning = count > 0 ? add_floats(count, x) : std::string();
    after_change();
    writer_lock.unlock();
    warn_if_any(warning);
}

void FlatCodesImpl::upsert(idx_t n, const float* x, const idx_t* ids) {
    const size_t count = checked_rows("upsert", n, x, spec_.d, "; nothing was changed");
    checked_count("upsert", n, ids);
    auto writer_lock = locks_.writer_lock();
    const std::string warning =
        count > 0 ? write_floats({rows_.size(), count, ids}, x) : std::string();
    after_change();
    writer_lock.unlock();
    warn_if_any(warning);
}

void FlatCodesImpl::add_codes(idx_t n, const uint8_t* codes, const idx_t* /*ids*/) {
    const size_t count = checked_count("add_sa_codes", n, codes);
    const auto writer_lock = locks_.writer_lock();
    check_trained("add_sa_codes", rows_.trained());
    write_rows({rows_.size(), count},
               {loose_codes(rows_, count, codes, code_size(), /*has_bias=*/false), rows_.further});
    after_change();
}

CodeSet FlatCodesImpl::code_set() const {
    IndexState state;
    FlatCodes rows;
    visit([&](const IndexState& now) {
        state.recall = now.recall;
        rows = rows_;
    });
    CodeSet set = rows.code_set();
    set.queries = state.recall.queries;
    return set;
}

void FlatCodesImpl::adopt(CodeSet rows) {
    const auto writer_lock = locks_.writer_lock();
    assert(rows_.trained() && rows_.size() == 0);
    std::shared_ptr<const KeptQueries> queries = rows.queries;
    FlatCodes next = rows_;
    next.append(std::move(rows));
    install(std::move(next));
    after_training(std::move(queries));
    after_change();
}

void FlatCodesImpl::forget_unused_centres() {
    try {
        if (!rows_.further) {
            return;
        }
        std::vector<size_t> counts(rows_.further->end());
        count_centres(rows_.store, counts);
        auto further = std::make_shared<FurtherCentres>(*rows_.further);
        further->keep_used(counts);
        if (further->codecs().size() < rows_.further->codecs().size()) {
            drift_ = {};  // There is room for another.
        }
        const auto lock = locks_.exclusive_lock();
        rows_.further = std::move(further);
    } catch (const std::bad_alloc&) {
        return;  // They cost only time, and the next removal tries again.
    }
}

void FlatCodesImpl::erase_rows(const RowNumbers& rows) {
    const auto lock = locks_.exclusive_lock();
    rows_.erase(rows);
    sync_fields();
}

void FlatCodesImpl::clear_rows(FlatCodes emptied) {
    const auto lock = locks_.exclusive_lock();
    std::swap(rows_, emptied);
    sync_fields();
}

size_t FlatCodesImpl::remove_ids(const Selector& selector) {
    const auto writer_lock = locks_.writer_lock();
    const RowNumbers rows = AdmittedRows(selector, rows_.size()).numbers();
    if (rows.size() == rows_.size()) {
        clear_rows(rows_.emptied());
    } else if (!rows.empty()) {
        erase_rows(rows);
        forget_unused_centres();
    }
    after_change();
    return rows.size();
}

void FlatCodesImpl::reset() {
    const auto writer_lock = locks_.writer_lock();
    clear_rows(rows_.emptied());
}

void FlatCodesImpl::answer(ResultHandler& results,
                           const std::function<void(ResultHandler&)>& finder) const {
    const auto lock = locks_.read_lock();
    if (attachments().is_quantizer()) {
        results.keep_raw_scores();
    }
    results.reconstruct_with(
        [this](const Scored& found, float* out) { rows_.reconstruct(1, &found.id, false, out); });
    if (rows_.store.size() > 0) {
        finder(results);
    } else {
        search_pending(spec_.metric, {rows_.pending->data(), rows_.pending_rows(), spec_.d},
                       nullptr, results);
    }
}

void FlatCodesImpl::search(idx_t n, const float* x, const SearchOutput& out,
                           const SearchParams& params) const {
    ResultHandler results(spec_, n, x, params, out);
    answer(results, [this](ResultHandler& wanted) { find(wanted); });
}

RangeResults FlatCodesImpl::range_search(idx_t n, const float* x, float radius,
                                         const SearchParams& params) const {
    ResultHandler results(spec_, n, x, params, radius);
    answer(results, [this](ResultHandler& wanted) { find(wanted); });
    return results.take_matches();
}

void FlatCodesImpl::reconstruct(idx_t n, const idx_t* ids, float* out) const {
    const size_t count = checked_count("reconstruct", n, ids);
    const auto lock = locks_.read_lock();
    rows_.check_ids("reconstruct", count, ids);
    rows_.reconstruct(count, ids, false, out);
}

void FlatCodesImpl::reconstruct_n(idx_t first, idx_t n, float* out) const {
    const size_t count = checked_count("reconstruct_n", n, out);
    const auto lock = locks_.read_lock();
    check_row_range(first, count, rows_.size());
    std::vector<idx_t> ids(count);
    std::iota(ids.begin(), ids.end(), first);
    rows_.reconstruct(count, ids.data(), false, out);
}

std::unique_ptr<Distances> FlatCodesImpl::distances() const {
    const auto lock = locks_.read_lock();
    return make_distances(rows_, attachments().is_quantizer());
}

void FlatCodesImpl::reconstruct_in_code_space(idx_t n, const idx_t* ids, idx_t* /*places*/,
                                              float* out) const {
    const size_t count = checked_count("reconstruct", n, ids);
    const auto lock = locks_.read_lock();
    check_trained("reconstruct", rows_.trained());
    rows_.check_ids("reconstruct", count, ids);
    rows_.reconstruct(count, ids, true, out);
}

size_t FlatCodesImpl::sample_in_code_space(size_t n, uint64_t seed, float* out, idx_t* ids) const {
    const auto lock = locks_.read_lock();
    const std::vector<size_t> chosen = Random(seed).sample(rows_.store.size(), n);
    std::copy(chosen.begin(), chosen.end(), ids);
    rows_.reconstruct(chosen.size(), ids, true, out);
    return chosen.size();
}

void FlatCodesImpl::encode(idx_t n, const float* x, uint8_t* codes) const {
    const size_t count = checked_rows("sa_encode", n, x, spec_.d);
    const auto lock = locks_.read_lock();
    check_trained("sa_encode", rows_.trained());
    encode_documents(rows_.standalone(), x, 0, count, {}, {codes, code_size(), false});
}

void FlatCodesImpl::decode(idx_t n, const uint8_t* codes, float* x) const {
    const size_t total = checked_count("sa_decode", n, codes);
    const auto lock = locks_.read_lock();
    check_trained("sa_decode", rows_.trained());
    parallel_ranges(total, 256, [&](size_t first, size_t count) {
        rows_.binarizer.reconstruct(count, codes + first * code_size(), code_size(), nullptr,
                                    x + first * spec_.d);
    });
}

IndexState FlatCodesImpl::rows_state() const {
    IndexState state;
    state.kind = kind();
    state.spec = spec_;
    state.options = rows_.options;
    state.trained = rows_.trained();
    state.binarizer = rows_.binarizer;
    state.further = rows_.further;
    if (state.trained) {
        state.stores = {rows_.store};
    }
    state.pending = {rows_.pending->data(), rows_.pending->size(), nullptr};
    return state;
}

FlatCodes FlatCodesImpl::rows_of(const IndexState& state) const {
    FlatCodes rows;
    rows.spec = spec_;
    rows.for_hnsw = kind_ == IndexKind::HNSW;
    rows.further = state.further;
    check_state(state, kind(), spec_, rows.layout(), 1);
    rows.restore(state);
    rows.store = state.stores.empty() ? CodeStore(rows.layout()) : state.stores[0];
    rows.pending->assign(state.pending.data, state.pending.data + state.pending.size);
    return rows;
}

}  // namespace faiss_bebr
