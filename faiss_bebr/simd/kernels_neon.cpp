#include <arm_neon.h>

#include "faiss_bebr/simd/kernel_set.h"

namespace faiss_bebr {

namespace {

struct Neon : Vectors<16> {
    static constexpr size_t kTileRows = 2;
    static constexpr size_t kTileCols = 2;
    static constexpr size_t kTableBits = 4;

    static Floats fma(Floats a, Floats b, Floats c) { return vfmaq_f32(c, a, b); }
    static Floats load_halves(const Half* from) {
        return vcvt_f32_f16(vreinterpret_f16_u16(vld1_u16(from)));
    }
    static Floats load_where(const float* from, Ints mask) {
        return Floats{mask[0] != 0 ? from[0] : 0, mask[1] != 0 ? from[1] : 0,
                      mask[2] != 0 ? from[2] : 0, mask[3] != 0 ? from[3] : 0};
    }
    static Ints zip_low(Ints a, Ints b) { return vzip1q_s32(a, b); }
    static Ints zip_high(Ints a, Ints b) { return vzip2q_s32(a, b); }
    static uint32_t at_least(Floats a, Floats b) {
        return vaddvq_u32(vandq_u32(vcgeq_f32(a, b), uint32x4_t{1, 2, 4, 8}));
    }
    static Uints compress(Uints lanes, uint32_t mask) {
        static constexpr SetLanes<kFloats> kSet;
        const uint8_t* set = kSet.of[mask];
        const Uints bytes = Uints{set[0], set[1], set[2], set[3]} * 0x04040404 + 0x03020100;
        return Uints(vqtbl1q_u8(Bytes(lanes), Bytes(bytes)));
    }

    static Bytes look_up(const uint8_t* table, Bytes indices) {
        return vqtbl1q_u8(vld1q_u8(table), indices);
    }
    static void add_pairs(Words& even, Words& odd, Bytes bytes, const PairFactors& factors) {
        const auto factor = static_cast<uint16_t>(factors.even);
        even += (Words(bytes) & 255) * factor;
        odd += (Words(bytes) >> 8) * factor;
    }

    using BitSums = int16x8_t;
    static BitSums add_bits(BitSums sums, const uint8_t* from, const int8_t* weights) {
        const uint8x16_t twice = vcombine_u8(vld1_u8(from), vld1_u8(from));
        FAISS_BEBR_UNROLL
        for (size_t bit = 0; bit < 8; bit += 2) {
            const uint8x16_t own = vcombine_u8(vdup_n_u8(1 << bit), vdup_n_u8(2 << bit));
            sums = vpadalq_s8(sums, int8x16_t(vtstq_u8(twice, own)) & vld1q_s8(weights + 8 * bit));
        }
        return sums;
    }
    static Ints widen(BitSums sums) { return vpaddlq_s16(sums); }
    static Ints dot4(Ints sums, Bytes u, Bytes s) {
        const auto a = int8x16_t(u);
        const auto b = int8x16_t(s);
        const int16x8_t pairs =
            vpaddq_s16(vmull_s8(vget_low_s8(a), vget_low_s8(b)), vmull_high_s8(a, b));
        return vpadalq_s16(sums, pairs);
    }
    static Ints dot8(Ints sums, Bytes u, Bytes s, Bytes v, Bytes t) {
        return dot4(dot4(sums, u, s), v, t);
    }
    static Ints dot2(Ints sums, Ints shorts, const int8_t* from) {
        const auto a = int16x8_t(shorts);
        const int16x8_t b = vmovl_s8(vld1_s8(from));
        return sums + vpaddq_s32(vmull_s16(vget_low_s16(a), vget_low_s16(b)), vmull_high_s16(a, b));
    }
};

}  // namespace

const Kernels kNeonKernels = kernel_set<Neon>("neon");

}  // namespace faiss_bebr
