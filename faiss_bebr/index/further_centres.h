#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "faiss_bebr/codec/codec.h"
#include "faiss_bebr/index/centre_table.h"
#include "faiss_bebr/scan/code_store.h"

namespace faiss_bebr {

/// A centre other than the usual one, as it is saved.
struct FurtherCentre {
    static constexpr uint8_t kNoCodec = UINT8_MAX;

    uint8_t codec = kNoCodec;  ///< 0 is the index's first; kNoCodec for a number that is free
    /// Whether new rows may take it. One that is retired goes when its rows have gone.
    bool is_open = true;
    uint32_t most_rows = 0;  ///< that it was seen to have
    CentrePoint point{};     ///< whose origin is the first codec's centre
};

/// The further centres of an index (scan/code_store.h), and the further codecs that some of them
/// belong to. A centre never moves, and keeps its number for as long as a code names it.
/// An index shares this with its clones, and changes a copy.
class FurtherCentres {
public:
    /// With the first. Each costs every query a projection.
    static constexpr size_t kMostCodecs = 8;

    explicit FurtherCentres(const Codec& first);

    /// All numbers are below this.
    CentreNumber end() const { return static_cast<CentreNumber>(slots_.size()); }
    /// As in StoreLayout.
    uint8_t number_bytes() const { return end() <= UINT16_MAX ? 2 : 4; }
    size_t count() const { return count_; }
    /// From codec 1 on.
    const std::vector<std::shared_ptr<const Codec>>& codecs() const { return codecs_; }
    /// 0 for a number that names no further centre.
    size_t codec_of(CentreNumber number) const { return holds(number) ? slots_[number].codec : 0; }
    bool holds(CentreNumber number) const {
        return number < end() && slots_[number].codec != FurtherCentre::kNoCodec;
    }
    FurtherCentre get(CentreNumber number) const;
    /// Writes d floats; the first codec's centre for a number that names none.
    void write(CentreNumber number, float* out) const { table_.write(number, out); }
    const CentreTable& table() const { return table_; }

    /// What to add to the table's scores so that only one codec's are left: zeros and NaNs.
    const float* mask_of(size_t codec) const { return masks_[codec].data(); }
    /// Writes, for each of n rows, the nearest open centre of each codec; 0 if it has none.
    void find_nearest(size_t n, const float* x, CentreNumber* numbers) const;

    /// As CentreTable::rounded.
    FurtherCentre rounded(size_t codec, const float* centre, float most_square) const {
        return {static_cast<uint8_t>(codec), true, 0, table_.rounded(centre, most_square)};
    }
    /// @return its index among all codecs
    size_t add_codec(std::shared_ptr<const Codec> codec);
    /// Gives it the lowest number that is free. Throws if it is not valid.
    CentreNumber add(const FurtherCentre& centre);
    /// The same with the next number, for the centres of a file. It may be a free one.
    void append(const FurtherCentre& centre);
    /// Frees the numbers that no row has, and drops the codecs that are left without one.
    /// @param rows  how many have each number
    void keep_used(const std::vector<size_t>& rows);
    /// Retires the centres that have lost most of their rows, until `open` are left.
    void retire(const std::vector<size_t>& rows, size_t open);

private:
    struct Slot {
        uint8_t codec = FurtherCentre::kNoCodec;
        bool is_open = false;
        uint32_t most_rows = 0;
    };

    void set(CentreNumber number, const FurtherCentre& centre);
    void mark(CentreNumber number);

    CentreTable table_;
    std::vector<float> usual_lengths_;  ///< of the offsets that each codec was fitted to
    std::vector<std::shared_ptr<const Codec>> codecs_;
    std::vector<Slot> slots_;
    size_t count_ = 0;
    CentreNumber first_free_ = 1;  ///< no lower number is free

    std::vector<std::vector<float>> masks_;
    std::vector<std::vector<float>> barriers_;  ///< for each codec: 0 if open to it, else -infinity
};

}  // namespace faiss_bebr
