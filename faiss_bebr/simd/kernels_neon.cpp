#include <arm_neon.h>

#include "faiss_bebr/simd/kernel_set.h"

namespace faiss_bebr {

namespace {

struct Neon : Vectors<16> {
    static constexpr size_t kTileRows = 2;
    static constexpr size_t kTileCols = 2;

    static Floats fma(Floats a, Floats b, Floats c) { return vfmaq_f32(c, a, b); }
    static Floats load_halves(const Half* from) {
        return vcvt_f32_f16(vreinterpret_f16_u16(vld1_u16(from)));
    }
    static uint32_t at_least(Floats a, Floats b) {
        return vaddvq_u32(vandq_u32(vcgeq_f32(a, b), uint32x4_t{1, 2, 4, 8}));
    }

    static Bytes table(const uint8_t* from) { return vld1q_u8(from); }
    static Bytes nibbles(Bytes codes) { return codes & 15; }
    static Bytes look_up(Bytes table, Bytes indices) { return vqtbl1q_u8(table, indices); }
    static void interleave(Words even, Words odd, Ints (&out)[4]) {
        const uint16x8_t low = vzip1q_u16(even, odd);
        const uint16x8_t high = vzip2q_u16(even, odd);
        out[0] = Ints(vmovl_u16(vget_low_u16(low)));
        out[1] = Ints(vmovl_high_u16(low));
        out[2] = Ints(vmovl_u16(vget_low_u16(high)));
        out[3] = Ints(vmovl_high_u16(high));
    }

    static Bytes bits_as_bytes(const uint8_t* from) {
        const uint8x16_t own_bit = vreinterpretq_u8_u64(vdupq_n_u64(0x8040201008040201));
        const uint8x16_t spread = vcombine_u8(vdup_n_u8(from[0]), vdup_n_u8(from[1]));
        return vminq_u8(vandq_u8(spread, own_bit), vdupq_n_u8(1));
    }
    static Ints dot4(Ints sums, Bytes u, Bytes s) {
        const auto a = int8x16_t(u);
        const auto b = int8x16_t(s);
        const int16x8_t pairs =
            vpaddq_s16(vmull_s8(vget_low_s8(a), vget_low_s8(b)), vmull_high_s8(a, b));
        return vpadalq_s16(sums, pairs);
    }
};

}  // namespace

const Kernels kNeonKernels = kernel_set<Neon>("neon");

}  // namespace faiss_bebr
