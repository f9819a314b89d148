#include <optional>
#include <unordered_map>

#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"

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
                list_ = list;
                base_ = coder_->centres().base((*batch_)[0], centre_of(list_), nullptr,
                                               scratch_.data());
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
        if (impl.lists_.map().type() == DirectMapType::None) {
            own_map_ =
                DirectMapContents(DirectMapType::Hashtable, impl.lists_.first(), 0).hashtable;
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
            return impl_.lists_.map().find(id, impl_.lists_.first());
        }
        const EntryPosition position = EntryPosition::unpacked(found->second);
        return position.has_id(impl_.lists_.first(), id) ? std::optional(position) : std::nullopt;
    }

    const IVFRBEImpl& impl_;
    IVFScanner scanner_;
    std::vector<uint8_t> code_;
    std::unordered_map<idx_t, idx_t> own_map_;
};

std::unique_ptr<IVFImpl::Scanner> IVFRBEImpl::scanner() const {
    return std::make_unique<IVFScanner>(*this);
}

std::unique_ptr<Distances> IVFRBEImpl::distances() const {
    const auto lock = locks_.read_lock();
    return std::make_unique<IVFDistances>(*this);
}

}  // namespace faiss_bebr
