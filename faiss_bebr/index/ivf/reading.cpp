#include <algorithm>
#include <optional>
#include <unordered_map>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/random.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"
#include "faiss_bebr/index/ivf/search.h"

namespace faiss_bebr {

/// FAISS calls a scanner inside parallel regions, so what goes wrong gives the worst distance.
class IVFRBEImpl::IVFScanner final : public Scanner {
public:
    explicit IVFScanner(const IVFRBEImpl& impl) : impl_(impl) {}

    void set_query(const float* x) override {
        const auto lock = impl_.locks_.read_lock();
        query_.assign(x, x + impl_.spec_.d);
        batch_.reset();
        base_.reset();
        try {
            checked_rows("search", 1, x, impl_.spec_.d);
            const IVFCoder& coder = coder_.emplace(impl_.coder("search"));
            centres_ = coder.list_centres();
            scorer_.emplace(
                batch_.emplace(impl_.coding_, coder.penalty(), 1, query_.data(), &centres_)[0]);
            centre_.resize(impl_.coding_.codec().d());
            scratch_.resize(centre_.size());
            map_ = impl_.attachments().is_quantizer()
                       ? ScoreMap()
                       : coder.score_map((*batch_)[0], nullptr, centre_.data());
        } catch (const std::exception&) {
            batch_.reset();
        }
    }

    void set_list(idx_t list) override {
        const auto lock = impl_.locks_.read_lock();
        enter(list);
    }

    /// set_list, for a caller that has the lock.
    void enter(size_t list) {
        base_.reset();
        try {
            if (batch_ && list < impl_.nlist_) {
                base_ = coder_->base((*batch_)[0], list, nullptr, scratch_.data());
                list_ = list;
            }
        } catch (const std::exception&) {
            base_.reset();
        }
    }

    float distance_to_code(const uint8_t* code) const override {
        const Metric metric = impl_.spec_.metric;
        try {
            return distance_of(metric, map_(scorer_.value().score(code, base_.value(), list_)));
        } catch (const std::exception&) {
            return worst_distance(metric);
        }
    }

private:
    const IVFRBEImpl& impl_;
    std::vector<float> query_;
    uint32_t list_ = 0;
    std::optional<IVFCoder> coder_;
    ListCentres centres_;
    std::vector<float> centre_;  ///< of the query's nearest list
    std::vector<float> scratch_;
    mutable ScoreMap map_;
    std::optional<QueryBatch> batch_;
    mutable std::optional<CodeScorer> scorer_;
    std::optional<float> base_;
};

/// Follows the index as it changes: a copy of every list would cost more than a refinement does.
class IVFRBEImpl::IVFDistances final : public Distances {
public:
    explicit IVFDistances(const IVFRBEImpl& impl)
        : impl_(impl), scanner_(impl), code_(impl.entry_bytes_) {
        // IndexRefine asks for distances inside a parallel region, where refusing for want of a
        // direct map would end the process.
        if (DirectMapView(impl.host_).type() == DirectMapType::None) {
            for (size_t list = 0; list < impl.lists_.size(); ++list) {
                for (size_t offset = 0; offset < impl.lists_[list].size(); ++offset) {
                    own_map_[impl.lists_[list].id(offset)] = {list, offset};
                }
            }
        }
    }

    void set_query(const float* x) override { scanner_.set_query(x); }

    float to_query(idx_t i) override {
        const auto lock = impl_.locks_.read_lock();
        const std::optional<EntryPosition> position = find(i);
        if (!position) {
            return worst_distance(impl_.spec_.metric);
        }
        impl_.lists_[position->list].get(position->offset, code_.data());
        scanner_.enter(position->list);
        return scanner_.distance_to_code(code_.data());
    }

    float between(idx_t i, idx_t j) override {
        const Metric metric = impl_.spec_.metric;
        const auto lock = impl_.locks_.read_lock();
        try {
            const IVFCoder coder = impl_.coder("symmetric_dis");
            const size_t d = coder.coding().codec().d();
            std::vector<float> pair(2 * d);
            impl_.decode_entries(coder, {find(i).value(), find(j).value()}, true, pair.data());
            return distance_of(metric, exact_score(metric, pair.data(), &pair[d], d));
        } catch (const std::exception&) {
            return worst_distance(metric);
        }
    }

private:
    std::optional<EntryPosition> find(idx_t id) const {
        const auto found = own_map_.find(id);
        if (found == own_map_.end()) {
            return DirectMapView(impl_.host_).find(id, impl_.lists_);
        }
        const auto [list, offset] = found->second;
        const bool still_there = list < impl_.lists_.size() && offset < impl_.lists_[list].size() &&
                                 impl_.lists_[list].id(offset) == id;
        return still_there ? std::optional(found->second) : std::nullopt;
    }

    const IVFRBEImpl& impl_;
    IVFScanner scanner_;
    std::vector<uint8_t> code_;
    std::unordered_map<idx_t, EntryPosition> own_map_;
};

std::unique_ptr<IVFImpl::Scanner> IVFRBEImpl::scanner() const {
    return std::make_unique<IVFScanner>(*this);
}

std::unique_ptr<Distances> IVFRBEImpl::distances() const {
    const auto lock = locks_.read_lock();
    return std::make_unique<IVFDistances>(*this);
}

void IVFRBEImpl::answer(ResultHandler& results) const {
    const auto lock = locks_.read_lock();
    const IVFCoder coder = this->coder("search");
    if (attachments().is_quantizer()) {
        results.keep_raw_scores();
    }
    results.reconstruct_with([&](const Scored& found, float* out) {
        decode_entries(coder, {{found.list, found.row}}, false, out);
    });
    search_ivf(coder, lists_, second_, total_, host_, results);
}

void IVFRBEImpl::search(idx_t n, const float* x, const SearchOutput& out,
                        const SearchParams& params) const {
    ResultHandler results(spec_, n, x, params, out);
    answer(results);
}

RangeResults IVFRBEImpl::range_search(idx_t n, const float* x, float radius,
                                      const SearchParams& params) const {
    ResultHandler results(spec_, n, x, params, radius);
    answer(results);
    return results.take_matches();
}

std::vector<EntryPosition> IVFRBEImpl::find_entries(const char* call, size_t n,
                                                    const idx_t* ids) const {
    const DirectMapView map(host_);
    map.check_present(call);
    std::vector<EntryPosition> positions(n);
    for (size_t i = 0; i < n; ++i) {
        const std::optional<EntryPosition> position = map.find(ids[i], lists_);
        require(position.has_value(), call, ": unknown id ", ids[i]);
        positions[i] = *position;
    }
    return positions;
}

void IVFRBEImpl::decode_entries(const IVFCoder& coder, const std::vector<EntryPosition>& positions,
                                bool in_code_space, float* out) const {
    std::vector<uint8_t> codes(positions.size() * entry_bytes_);
    std::vector<idx_t> lists(positions.size());
    for (size_t i = 0; i < positions.size(); ++i) {
        lists_[positions[i].list].get(positions[i].offset, &codes[i * entry_bytes_]);
        lists[i] = static_cast<idx_t>(positions[i].list);
    }
    coder.decode(positions.size(), codes.data(), entry_bytes_, lists.data(), in_code_space, out);
}

void IVFRBEImpl::reconstruct(idx_t n, const idx_t* ids, float* out) const {
    const size_t count = checked_count("reconstruct", n, ids);
    const auto lock = locks_.read_lock();
    const IVFCoder coder = this->coder("reconstruct");
    decode_entries(coder, find_entries("reconstruct", count, ids), false, out);
}

void IVFRBEImpl::reconstruct_n(idx_t first, idx_t n, float* out) const {
    const size_t count = checked_count("reconstruct_n", n, out);
    const auto lock = locks_.read_lock();
    check_row_range(first, count, total_);
    if (count == 0) {
        return;
    }
    const IVFCoder coder = this->coder("reconstruct_n");
    std::vector<EntryPosition> positions(count, {nlist_, 0});
    for (size_t list = 0; list < nlist_; ++list) {
        for (size_t i = 0; i < lists_[list].size(); ++i) {
            const size_t row = static_cast<size_t>(lists_[list].id(i)) - first;
            if (row < count) {
                positions[row] = {list, i};
            }
        }
    }
    // FAISS leaves the rows of missing ids as they were.
    for (auto run = positions.begin(); run != positions.end();) {
        const auto is_missing = [&](const EntryPosition& position) {
            return position.list == nlist_;
        };
        const auto end = std::find_if(run, positions.end(), is_missing);
        decode_entries(coder, {run, end}, false, out + (run - positions.begin()) * spec_.d);
        run = std::find_if_not(end, positions.end(), is_missing);
    }
}

void IVFRBEImpl::reconstruct_from_offset(idx_t list, idx_t offset, float* out) const {
    const auto lock = locks_.read_lock();
    check_entries("reconstruct_from_offset", list, offset, 1);
    decode_entries(coder("reconstruct_from_offset"),
                   {{static_cast<size_t>(list), static_cast<size_t>(offset)}}, false, out);
}

void IVFRBEImpl::reconstruct_in_code_space(idx_t n, const idx_t* ids, idx_t* places,
                                           float* out) const {
    const size_t count = checked_count("reconstruct", n, ids);
    const auto lock = locks_.read_lock();
    const IVFCoder coder = this->coder("reconstruct");
    const auto is_at_place = [&](size_t i) {
        const EntryPosition at = EntryPosition::unpacked(places[i]);
        return at.exists_in(lists_) && lists_[at.list].id(at.offset) == ids[i];
    };
    std::unordered_map<idx_t, idx_t> found;
    for (size_t i = 0; i < count; ++i) {
        if (!is_at_place(i)) {
            found[ids[i]] = -1;
        }
    }
    for (size_t list = 0; list < nlist_ && !found.empty(); ++list) {
        for (size_t i = 0; i < lists_[list].size(); ++i) {
            if (const auto entry = found.find(lists_[list].id(i)); entry != found.end()) {
                entry->second = EntryPosition{list, i}.packed();
            }
        }
    }
    std::vector<EntryPosition> positions(count);
    for (size_t i = 0; i < count; ++i) {
        if (const auto entry = found.find(ids[i]); entry != found.end()) {
            require(entry->second >= 0, "reconstruct: unknown id ", ids[i]);
            places[i] = entry->second;
        }
        positions[i] = EntryPosition::unpacked(places[i]);
    }
    decode_entries(coder, positions, true, out);
}

size_t IVFRBEImpl::sample_in_code_space(size_t n, uint64_t seed, float* out, idx_t* ids) const {
    const auto lock = locks_.read_lock();
    const IVFCoder coder = this->coder("reconstruct");
    std::vector<EntryPosition> positions;
    size_t list = 0;
    size_t before = 0;
    for (const size_t rank : Random(seed).sample(stored(), n)) {
        for (; rank >= before + lists_[list].size(); ++list) {
            before += lists_[list].size();
        }
        ids[positions.size()] = lists_[list].id(rank - before);
        positions.push_back({list, rank - before});
    }
    decode_entries(coder, positions, true, out);
    return positions.size();
}

size_t IVFRBEImpl::list_size(size_t list) const {
    const auto lock = locks_.read_lock();
    check_entries("list_size", list, 0, 0);
    return trained() ? lists_[list].size() : 0;
}

void IVFRBEImpl::read_entries(size_t list, size_t first, size_t n, idx_t* ids,
                              uint8_t* codes) const {
    const auto lock = locks_.read_lock();
    check_entries("invlists", list, first, n);
    for (size_t i = 0; i < n; ++i) {
        if (ids != nullptr) {
            ids[i] = lists_[list].id(first + i);
        }
        if (codes != nullptr) {
            lists_[list].get(first + i, codes + i * entry_bytes_);
        }
    }
}

void IVFRBEImpl::encode(idx_t n, const float* x, uint8_t* codes) const {
    const size_t count = checked_rows("sa_encode", n, x, spec_.d);
    const auto lock = locks_.read_lock();
    std::vector<idx_t> lists(count);
    coder("sa_encode")
        .encode(count, x, lists.data(), false, codes + number_bytes_, code_size(), false);
    check_lists("sa_encode", count, lists.data(), 0);
    write_list_numbers(count, lists.data(), codes);
}

void IVFRBEImpl::decode(idx_t n, const uint8_t* codes, float* x) const {
    const size_t count = checked_count("sa_decode", n, codes);
    const auto lock = locks_.read_lock();
    const std::vector<idx_t> lists = read_list_numbers("sa_decode", count, codes);
    coder("sa_decode").decode(count, codes + number_bytes_, code_size(), lists.data(), false, x);
}

void IVFRBEImpl::encode_vectors(idx_t n, const float* x, const idx_t* lists, uint8_t* codes,
                                bool include_list_numbers) const {
    const size_t count = checked_rows("encode_vectors", n, x, spec_.d);
    check_lists("encode_vectors", count, lists, -1);
    const auto lock = locks_.read_lock();
    const size_t skipped = include_list_numbers ? number_bytes_ : 0;
    coder("encode_vectors")
        .encode(count, x, const_cast<idx_t*>(lists), true, codes + skipped, skipped + entry_bytes_,
                false);
    if (include_list_numbers) {
        write_list_numbers(count, lists, codes);
    }
}

void IVFRBEImpl::decode_vectors(idx_t n, const uint8_t* codes, const idx_t* lists, float* x) const {
    const size_t count = checked_count("decode_vectors", n, codes);
    check_lists("decode_vectors", count, lists, 0);
    const auto lock = locks_.read_lock();
    coder("decode_vectors").decode(count, codes, entry_bytes_, lists, false, x);
}

}  // namespace faiss_bebr
