#include "faiss_bebr/index/flat/flat_impl.h"

#include <exception>
#include <vector>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/random.h"
#include "faiss_bebr/index/calibrate.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/flat/search.h"
#include "faiss_bebr/index/flat_codes_impl.h"

namespace faiss_bebr {

namespace {

/// The same rows, with the scan that suits the first `mark` of them.
FlatCodes calibrated(FlatCodes rows, size_t mark) {
    const size_t size = rows.loose_size();
    const std::vector<size_t> chosen =
        Random(rows.options.seed).sample(mark, kMostCalibrationCodes);
    std::vector<uint8_t> codes(chosen.size() * size);
    for (size_t i = 0; i < chosen.size(); ++i) {
        rows.store.get(chosen[i], &codes[i * size]);
    }
    rows.binarizer.codec =
        calibrated_first_codec(rows, chosen.size(), codes.data(), nullptr, rows_in_flat_scan(mark));
    rows.store = rows.store.rearranged(rows.layout());
    return rows;
}

class FlatImpl final : public FlatCodesImpl {
public:
    FlatImpl(const Spec& spec, HostIndex& host) : FlatCodesImpl(spec, host, IndexKind::Flat) {}

    void check_compatible_for_merge(const IndexImpl& other) const override {
        const FlatImpl& source = mergeable(other);
        const auto writer_locks = locks_.writer_locks_with(source.locks_);
        check_codecs(source);
    }

    void merge_from(IndexImpl& other, idx_t add_id) override {
        require(add_id == 0,
                "merge_from: a flat index numbers its vectors itself, so add_id must be 0");
        auto& source = const_cast<FlatImpl&>(mergeable(other));
        std::string warning;
        {
            const auto writer_locks = locks_.writer_locks_with(source.locks_);
            check_codecs(source);
            FlatCodes emptied = source.rows_.emptied();
            warning = take_rows(source.rows_);
            source.clear_rows(std::move(emptied));
            after_change();
        }
        warn_if_any(warning);
    }

    void visit(const std::function<void(const IndexState&)>& reader) const override {
        const auto lock = locks_.snapshot_lock();
        reader(rows_state());
    }

    void restore(const IndexState& state) override {
        FlatCodes next = rows_of(state);
        const auto writer_lock = locks_.writer_lock();
        install(std::move(next));
        largest_size_ = rows_.store.size();
    }

private:
    void find(ResultHandler& results) const override { search_flat(rows_, results); }

    /// Makes up for a training sample that was too small to calibrate the scan.
    void after_change() override {
        const size_t size = rows_.store.size();
        if (size <= largest_size_ || is_calibrated_by_train(rows_.codec())) {
            return;
        }
        try {
            if (const size_t mark = calibration_mark(largest_size_, size); mark > 0) {
                const NoInterrupt no_interrupt;
                reconfigure(calibrated(rows_, mark));
            }
            largest_size_ = size;
        } catch (const std::exception&) {
            return;  // Searches stay right, and the next change tries again.
        }
    }

    void clear_rows(FlatCodes emptied) override {
        FlatCodesImpl::clear_rows(std::move(emptied));
        largest_size_ = 0;
    }

    const FlatImpl& mergeable(const IndexImpl& other) const {
        const auto* source = dynamic_cast<const FlatImpl*>(&other);
        require(source != nullptr, "merge_from: the other index is not a flat RBE index");
        require(source != this, "merge_from: an index cannot be merged into itself");
        check_same_spec(spec_, source->spec_);
        return *source;
    }

    void check_codecs(const FlatImpl& source) const {
        if (rows_.trained() && source.rows_.trained()) {
            check_same_codec(rows_.codec(), source.rows_.codec());
        } else if (source.rows_.trained()) {
            require(spec_.planes == source.spec_.planes, "merge_from: the planes differ");
        }
    }

    std::string take_rows(const FlatCodes& theirs) {
        if (theirs.pending_rows() > 0) {
            return add_floats(theirs.pending_rows(), theirs.pending->data());
        }
        if (rows_.trained() && !rows_.further && !theirs.further) {
            const auto lock = locks_.exclusive_lock();
            rows_.store.append(theirs.store, 0);
            sync_fields();
        } else if (theirs.size() > 0) {
            // Codes cannot become floats again, so any floats here take the other's binarizer.
            FlatCodes next =
                rows_.trained() ? rows_ : rows_.encoded_with(theirs.binarizer, host_.verbose());
            next.append(theirs.code_set());
            install(std::move(next));
        }
        return {};
    }

    /// So that a size which goes up and down across a mark calibrates once.
    size_t largest_size_ = 0;
};

}  // namespace

std::unique_ptr<IndexImpl> make_flat_impl(const Spec& spec, HostIndex& host) {
    return std::make_unique<FlatImpl>(spec, host);
}

}  // namespace faiss_bebr
