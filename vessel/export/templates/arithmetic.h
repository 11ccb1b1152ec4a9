/* The operations of the network's equations, each with the one result that Vessel defines. */
#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

#if UINT_MAX != 0xFFFFFFFF || (-2 >> 1) != -1
#error "The network needs a 32-bit int, and a right shift that keeps the sign."
#endif

/* Overflow wraps. The callers rule out a division by zero and a shift by 32 or more. */
static inline int32_t add_i32(uint32_t x, uint32_t y) { return (int32_t)(x + y); }
static inline int32_t sub_i32(uint32_t x, uint32_t y) { return (int32_t)(x - y); }
static inline int32_t mul_i32(uint32_t x, uint32_t y) { return (int32_t)(x * y); }
static inline int32_t div_i32(int32_t x, int32_t y) { return x / y; }
static inline int32_t rem_i32(int32_t x, int32_t y) { return x % y; }
static inline int32_t neg_i32(uint32_t x) { return (int32_t)(0u - x); }
static inline int32_t abs_i32(int32_t x) { return x < 0 ? neg_i32(x) : x; }
static inline int32_t shift_left_i32(uint32_t x, int by) { return (int32_t)(x << by); }
static inline int32_t shift_right_logical_i32(uint32_t x, int by) { return (int32_t)(x >> by); }
static inline int32_t shift_right_arithmetic_i32(int32_t x, int by) { return x >> by; }
static inline uint32_t shift_right_arithmetic_u32(int32_t x, int by) { return x >> by; }
static inline int32_t clamped(int32_t i, int32_t last) { return i < 0 ? 0 : i < last ? i : last; }

/* Fixed point, with `bits` binary places. Halves round to even. */
static inline int64_t abs_i64(int64_t x) { return x < 0 ? -x : x; }
static inline int64_t floor_i64(int64_t x, int bits) { return x >> bits; }
static inline int64_t round_i64(int64_t x, int bits) {
    return (x + (1LL << (bits - 1)) - 1 + ((x >> bits) & 1)) >> bits;
}
static inline int64_t round_to_24_bits(int64_t x) {
    int bits = 0;
    for (int64_t excess = abs_i64(x) >> 24; excess; excess >>= 1) bits++;
    return bits ? round_i64(x, bits) * (1LL << bits) : x;
}

/* Floating point. */
#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__
#error "Fast math changes the spikes. Compile network.c without -ffast-math and -Ofast."
#endif

typedef union { float real; uint32_t bits; } word;
static inline uint32_t to_bits(float x) { return (word){.real = x}.bits; }
static inline bool is_finite(float x) { return (to_bits(x) & 0x7F800000u) != 0x7F800000u; }
static inline float abs_f32(float x) { return (word){.bits = to_bits(x) & 0x7FFFFFFFu}.real; }
/* A denormal number becomes zero. */
static inline float from_bits(uint32_t bits) {
    return (word){.bits = bits & 0x7F800000u ? bits : bits & 0x80000000u}.real;
}
/* No compiler may fuse or regroup operations, or keep more digits, across a volatile. */
static inline float stored(float x) { volatile float kept = x; return kept; }
static inline float rounded(float x) { return from_bits(to_bits(stored(x))); }
static inline float add_f32(float x, float y) { return rounded(x + y); }
static inline float sub_f32(float x, float y) { return rounded(x - y); }
/* A result may reach the least normal number only by being rounded as a denormal. Vessel flushes
   that one too, and twice the result tells the two cases apart. */
static inline bool is_least(float x) { return to_bits(x) << 1 == 0x01000000u; }
static inline float mul_f32(float x, float y) {
    const float z = rounded(x * y);
    return is_least(z) && stored(stored(x + x) * y) != z + z ? z * 0.0f : z;
}
static inline float div_f32(float x, float y) {
    const float z = rounded(x / stored(y));
    return is_least(z) && stored(stored(x + x) / stored(y)) != z + z ? z * 0.0f : z;
}
static inline float round_f32(float x) {
    const float whole = stored(stored(abs_f32(x) + 0x1p23f) - 0x1p23f);
    return abs_f32(x) < 0x1p23f ? from_bits(to_bits(whole) | (to_bits(x) & 0x80000000u)) : x;
}
static inline float floor_f32(float x) {
    const float nearest = round_f32(x);
    return nearest > x ? sub_f32(nearest, 1.0f) : nearest;
}
