#include "faiss_bebr/index/ivf/coder.h"

#include <algorithm>
#include <cmath>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/encoding.h"
#include "faiss_bebr/index/result_handler.h"
#include "faiss_bebr/scan/head.h"

namespace faiss_bebr {

StoreLayout IVFCoding::layout() const {
    StoreLayout layout;
    layout.sign_bytes = spec.nbits / 8;
    layout.head_bytes = binarizer.codec ? head_bytes_for(codec(), options.two_stage) : 0;
    layout.has_bias = spec.metric == Metric::L2;
    layout.has_ids = true;
    layout.number_bytes = number_bytes();
    return layout;
}

const float* coarse_rows(const Codec* codec, size_t n, const float* rows,
                         std::vector<float>& buffer) {
    if (codec == nullptr || !codec->takes_levels()) {
        return rows;
    }
    const size_t d = codec->d();
    buffer.resize(n * d);
    for (size_t i = 0; i < n; ++i) {
        const float length = std::max(std::sqrt(dot(rows + i * d, rows + i * d, d)), 0x1p-60F);
        kernels().add_scaled(1 / length, rows + i * d, nullptr, d, &buffer[i * d]);
    }
    return buffer.data();
}

IVFCoder::IVFCoder(const IVFCoding& coding, std::shared_ptr<const CoarseQuantizer> coarse)
    : coding_(coding),
      coarse_(std::move(coarse)),
      centres_(*coarse_, coding.centre_mix, coding.codec().model().centre, coding.spec.metric) {}

void IVFCoder::assign(size_t n, const float* rows, idx_t* lists) const {
    std::vector<float> buffer;
    Scratch<Probe> probes(n);
    coarse_->assign(n, coarse_rows(&coding_.codec(), n, rows, buffer), 1, probes.data());
    std::transform(probes.begin(), probes.end(), lists, [](Probe probe) { return probe.list; });
}

void IVFCoder::write_centres(size_t n, const idx_t* lists, float* out) const {
    for (size_t i = 0; i < n; ++i) {
        centres_.write(lists[i], out + i * coding_.codec().d());
    }
}

UsualCentres IVFCoder::usual_centres(idx_t* lists, bool assigns) const {
    return [this, lists, assigns](size_t first, size_t count, const float* rows, float* out) {
        if (assigns) {
            assign(count, rows, lists + first);
        }
        write_centres(count, lists + first, out);
    };
}

std::vector<idx_t> IVFCoder::encode(size_t n, const float* x, const idx_t* lists, uint8_t* codes,
                                    size_t stride) const {
    std::vector<idx_t> own =
        lists != nullptr ? std::vector(lists, lists + n) : std::vector<idx_t>(n);
    encode_documents(coding_.standalone(), x, 0, n, usual_centres(own.data(), lists == nullptr),
                     {codes, stride, true});
    return own;
}

void IVFCoder::decode(size_t n, const uint8_t* codes, size_t stride, const idx_t* lists,
                      bool in_code_space, float* out) const {
    const size_t d = in_code_space ? coding_.codec().d() : coding_.spec.d;
    parallel_ranges(n, 256, [&](size_t first, size_t count) {
        std::vector<float> own(count * coding_.codec().d());
        write_centres(count, lists + first, own.data());
        coding_.decode(count, codes + first * stride, stride, own.data(), in_code_space,
                       out + first * d);
    });
}

// A query misses a vector's list when it lies on the far side of the vector from the centroid. So,
// as in SOAR (Sun et al., 2023), the second list should not lie the same way from the vector as the
// first. It is the one nearest to a point beyond the vector, which any quantizer can find.
std::vector<idx_t> IVFCoder::second_lists(size_t n, const uint8_t* codes, size_t stride,
                                          const idx_t* lists) const {
    /// How far beyond, in distances from the centroid. Set by the `ivf` benchmark.
    constexpr float kBeyond = 0.6F;
    const size_t d = coding_.codec().d();
    const size_t k = std::min<size_t>(2, coarse_->size());
    std::vector<idx_t> second(n, -1);
    parallel_ranges(n, 64, [&](size_t first, size_t count) {
        std::vector<float> decoded(count * d);
        std::vector<float> unit;
        decode(count, codes + first * stride, stride, lists + first, true, decoded.data());
        const float* const rows = coarse_rows(&coding_.codec(), count, decoded.data(), unit);
        std::vector<float> points(count * d);
        std::vector<float> scratch(d);
        for (size_t i = 0; i < count; ++i) {
            const float* const row = rows + i * d;
            if (lists[first + i] < 0 || !are_in_range(row, d)) {
                continue;
            }
            const float* const centroid = coarse_->centroid(lists[first + i], scratch.data());
            // The inner product ranks centroids by a vector's direction alone.
            const float stretch =
                coarse_->assigns_by_inner_product()
                    ? std::sqrt(dot(row, row, d)) /
                          std::max(std::sqrt(dot(centroid, centroid, d)), 0x1p-60F)
                    : 1;
            kernels().add_scaled(1 + kBeyond, row, nullptr, d, &points[i * d]);
            kernels().add_scaled(-kBeyond * stretch, centroid, &points[i * d], d, &points[i * d]);
        }
        std::vector<Probe> nearest(count * k);
        coarse_->assign(count, points.data(), k, nearest.data());
        for (size_t i = 0; i < count * k; ++i) {
            const size_t row = first + i / k;
            if (lists[row] >= 0 && second[row] < 0 && nearest[i].list != lists[row]) {
                second[row] = nearest[i].list;
            }
        }
    });
    return second;
}

ScoreMap IVFCoder::score_map(CodecQueries query, const Probe* nearest, float* centre) const {
    Probe probe{};
    if (nearest == nullptr) {
        coarse_->search(1, query[0].x, 1, nullptr, &probe);
    }
    centres_.write((nearest != nullptr ? *nearest : probe).list, centre);
    return faiss_bebr::score_map(
        coding_, query, centre, [this, first = query.first](const float* x) {
            // Lists that are redrawn all have the same centre, and a scanner may outlive their
            // centroids.
            idx_t own = 0;
            if (!centres_.is_mean(0)) {
                assign(1, x, &own);
                own = std::max<idx_t>(own, 0);
            }
            Scratch<float> usual(coding_.codec().d());
            centres_.write(own, usual.data());
            const Scratch<uint8_t> code = encoded_row(coding_, x, usual.data());
            const float base = centres_.base(*first, own, nullptr, usual.data());
            return CodeScorers({first, coding_.codec_count()}).score(code.data(), base, own);
        });
}

ListCentres IVFCoder::list_centres() const {
    return [this](uint32_t list, float* out) { centres_.write(list, out); };
}

}  // namespace faiss_bebr
