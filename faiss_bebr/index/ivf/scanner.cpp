#include <optional>
#include <unordered_map>

#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"

namespace faiss_bebr {

/// FAISS calls a scanner inside parallel regions, so what goes wrong gives the worst distance.
class IVFRBEImpl::IVFScanner final : public Scanner {
public:
    explicit IVFScanner(const IVFRBEImpl& impl)
        : impl_(impl), loose_(impl.entry_bytes_ + sizeof(CentreNumber)) {}

    void set_query(const float* x) override {
        const auto lock = impl_.locks_.read_lock();
        query_.assign(x, x + impl_.spec_.d);
        batch_.reset();
        base_.reset();
        try {
            checked_rows("search", 1, x, impl_.spec_.d);
            coding_ = impl_.coding_;
            const IVFCoder& coder = coder_.emplace(coding_, impl_.coarse("search"));
            centres_ = coder.list_centres();
            scorer_.emplace(batch_.emplace(coding_, 1, query_.data(), &centres_).all(0));
            centre_.resize(impl_.coding_.codec().d());
            scratch_.resize(centre_.size());
            map_ = impl_.attachments().is_quantizer()
                       ? ScoreMap()
                       : coder.score_map(batch_->all(0), nullptr, centre_.data());
        } catch (const std::exception&) {
            batch_.reset();
        }
    }

    void set_list(idx_t list) override {
        const auto lock = impl_.locks_.read_lock();
        enter(list);
    }

    const float* query() const { return query_.data(); }

    /// set_list, for a caller that has the lock.
    void enter(size_t list) {
        base_.reset();
        try {
            if (batch_ && list < impl_.nlist_) {
                list_ = impl_.grows() ? 0 : list;
                base_ = coder_->centres().base((*batch_)[0], list_, nullptr, scratch_.data());
            }
        } catch (const std::exception&) {
            base_.reset();
        }
    }

    float distance_to_code(const uint8_t* code) const override {
        std::copy_n(code, impl_.entry_bytes_, loose_.data());
        return distance_to_loose_code(loose_.data());
    }

    float distance_to_loose_code(const uint8_t* code) const {
        const Metric metric = impl_.spec_.metric;
        try {
            return distance_of(metric, map_(scorer_.value().score(code, base_.value(), list_)));
        } catch (const std::exception&) {
            return worst_distance(metric);
        }
    }

private:
    const IVFRBEImpl& impl_;
    mutable std::vector<uint8_t> loose_;
    std::vector<float> query_;
    uint32_t list_ = 0;
    IVFCoding coding_;  ///< the index may take another meanwhile
    std::optional<IVFCoder> coder_;
    ListCentres centres_;
    std::vector<float> centre_;  ///< of the query's nearest list
    std::vector<float> scratch_;
    mutable ScoreMap map_;
    std::optional<QueryBatch> batch_;
    mutable std::optional<CodeScorers> scorer_;
    std::optional<float> base_;
};

/// Follows the index as it changes: a copy of every list would cost more than a refinement does.
class IVFRBEImpl::IVFDistances final : public Distances {
public:
    explicit IVFDistances(const IVFRBEImpl& impl)
        : impl_(impl), scanner_(impl), code_(impl.coding_.loose_size()) {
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
        const Metric metric = impl_.spec_.metric;
        if (const float* const row = impl_.pending_.find(i)) {
            return distance_of(metric, exact_score(metric, scanner_.query(), row, impl_.spec_.d));
        }
        const std::optional<EntryPosition> position = find(i);
        if (!position) {
            return worst_distance(metric);
        }
        impl_.lists_[position->list].get(position->offset, code_.data());
        scanner_.enter(position->list);
        return scanner_.distance_to_loose_code(code_.data());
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
