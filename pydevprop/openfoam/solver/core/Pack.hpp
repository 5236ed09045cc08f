// One number from each column of a batch, in SIMD registers.
#pragma once

#ifndef DEVPROP_LANES
#define DEVPROP_LANES 16
#endif

namespace devprop {

constexpr int lanes = DEVPROP_LANES;

#if defined(__AVX512F__) && DEVPROP_LANES >= 16
constexpr int registerLanes = 16;
#elif defined(__AVX__)
constexpr int registerLanes = 8;
#else
constexpr int registerLanes = 4;
#endif

// Built from native registers: GCC spills a vector type that is wider than the hardware's.
struct alignas(4 * lanes) Pack {
    using Register = float __attribute__((vector_size(4 * registerLanes)));
    static constexpr int count = lanes / registerLanes;
    Register part[count] = {};

    // GCC copies a whole struct through the stack.
    Pack() = default;
    Pack(const Pack& other) { *this = other; }
    Pack& operator=(const Pack& other) {
        for (int r = 0; r < count; ++r) part[r] = other.part[r];
        return *this;
    }

    void add(float scale, const Pack& other) {
        for (int r = 0; r < count; ++r) part[r] += scale * other.part[r];
    }
    Pack times(float scale) const {
        Pack result;
        for (int r = 0; r < count; ++r) result.part[r] = scale * part[r];
        return result;
    }
    float get(int lane) const { return part[lane / registerLanes][lane % registerLanes]; }
    void set(int lane, float value) { part[lane / registerLanes][lane % registerLanes] = value; }
};

} // namespace devprop
