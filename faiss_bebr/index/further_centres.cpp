#include "faiss_bebr/index/further_centres.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/scratch.h"

namespace faiss_bebr {

namespace {

constexpr float kNaN = std::numeric_limits<float>::quiet_NaN();

constexpr size_t kRowsAtOnce = 16;

}  // namespace

FurtherCentres::FurtherCentres(const Codec& first)
    : table_(first.model().centre),
      usual_lengths_{first.model().profile.usual_length},
      masks_(1),
      barriers_(1) {
    append({});
}

FurtherCentre FurtherCentres::get(CentreNumber number) const {
    const Slot& slot = slots_[number];
    return {slot.codec, slot.is_open, slot.most_rows, table_.get(number)};
}

void FurtherCentres::find_nearest(size_t n, const float* x, CentreNumber* numbers) const {
    Scratch<float> bases(kRowsAtOnce * end());
    Scratch<float> open(end());
    Scratch<CentreNumber> nearest(kRowsAtOnce);
    for (size_t first = 0; first < n; first += kRowsAtOnce) {
        const size_t count = std::min(kRowsAtOnce, n - first);
        table_.write_scores(Metric::L2, count, x + first * table_.d(), bases.data(), end(),
                            nearest.data());
        for (size_t i = 0; i < count; ++i) {
            for (const std::vector<float>& barrier : barriers_) {
                if (barrier[nearest[i]] == 0) {
                    *numbers++ = nearest[i];
                } else {
                    kernels().add_scaled(1, barrier.data(), &bases[i * end()], end(), open.data());
                    *numbers++ = place_of_best(open.data(), end());
                }
            }
        }
    }
}

size_t FurtherCentres::add_codec(std::shared_ptr<const Codec> codec) {
    require(codec->d() == table_.d() && codecs_.size() + 1 < kMostCodecs,
            "the index is corrupted: its further codecs do not fit it");
    usual_lengths_.push_back(codec->model().profile.usual_length);
    codecs_.push_back(std::move(codec));
    masks_.emplace_back(end(), kNaN);
    barriers_.emplace_back(end(), -HUGE_VALF);
    return codecs_.size();
}

CentreNumber FurtherCentres::add(const FurtherCentre& centre) {
    while (holds(first_free_)) {
        ++first_free_;
    }
    if (first_free_ == end()) {
        append({});
    }
    set(first_free_, centre);
    return first_free_;
}

void FurtherCentres::append(const FurtherCentre& centre) {
    slots_.emplace_back();
    table_.append();
    for (size_t codec = 0; codec < masks_.size(); ++codec) {
        masks_[codec].push_back(0);
        barriers_[codec].push_back(0);
    }
    set(end() - 1, centre);
}

void FurtherCentres::mark(CentreNumber number) {
    const Slot& slot = slots_[number];
    for (size_t codec = 0; codec < masks_.size(); ++codec) {
        masks_[codec][number] = slot.codec == codec ? 0 : kNaN;
        barriers_[codec][number] = slot.codec == codec && slot.is_open ? 0 : -HUGE_VALF;
    }
}

void FurtherCentres::set(CentreNumber number, const FurtherCentre& centre) {
    if (centre.codec != FurtherCentre::kNoCodec) {
        require(centre.codec < masks_.size(),
                "the index is corrupted: a further centre has no codec");
        table_.set(number, centre.point, usual_lengths_[centre.codec]);
        ++count_;
    } else if (holds(number)) {
        table_.erase(number);
        --count_;
        first_free_ = std::min(first_free_, number);
    }
    slots_[number] = {centre.codec, centre.is_open, centre.most_rows};
    mark(number);
}

void FurtherCentres::keep_used(const std::vector<size_t>& rows) {
    std::vector<bool> is_used(masks_.size());
    for (CentreNumber number = 1; number < end(); ++number) {
        Slot& slot = slots_[number];
        if (holds(number) && rows[number] == 0) {
            set(number, {});
        } else if (holds(number)) {
            is_used[slot.codec] = true;
            slot.most_rows = std::clamp<size_t>(rows[number], slot.most_rows, UINT32_MAX);
        }
    }
    for (auto codec = static_cast<ptrdiff_t>(codecs_.size()); codec > 0; --codec) {
        if (is_used[codec]) {
            continue;
        }
        codecs_.erase(codecs_.begin() + codec - 1);
        usual_lengths_.erase(usual_lengths_.begin() + codec);
        masks_.erase(masks_.begin() + codec);
        barriers_.erase(barriers_.begin() + codec);
        for (Slot& slot : slots_) {
            slot.codec -= slot.codec > codec && slot.codec != FurtherCentre::kNoCodec ? 1 : 0;
        }
    }
}

void FurtherCentres::retire(const std::vector<size_t>& rows, size_t open) {
    std::vector<std::pair<double, CentreNumber>> shares;
    for (CentreNumber number = 1; number < end(); ++number) {
        if (holds(number) && slots_[number].is_open) {
            shares.emplace_back(
                static_cast<double>(rows[number]) / std::max(slots_[number].most_rows, 1U), number);
        }
    }
    std::sort(shares.begin(), shares.end());
    for (size_t i = 0; i + open < shares.size() && shares[i].first < 0.5; ++i) {
        slots_[shares[i].second].is_open = false;
        mark(shares[i].second);
    }
}

}  // namespace faiss_bebr
