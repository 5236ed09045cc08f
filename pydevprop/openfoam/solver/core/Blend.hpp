// The case's convection scheme, frozen on the reference so that it is linear in the deviation.
#pragma once

#include <algorithm>

#include "Mesh.hpp"

namespace devprop {

// The shares of linear-upwind and central interpolation in a face value. The rest is upwind.
struct Blend {
    double slope, central;
};

// The blend that comes closest to the reference's value on a face. `slope` and `central` are what
// those two schemes add to the upwind cell's value.
inline Blend blendOf(const Vec& upwind, const Vec& onFace, const Vec& slope, const Vec& central, double peclet) {
    const double size = dot(slope, slope);
    if (!(size > 0)) return {1, 0};

    // On this scale upwind is 0, and linear-upwind is 1. Blend the two schemes around `wanted`.
    const double wanted = dot(onFace - upwind, slope) / size, middle = dot(central, slope) / size;
    auto share = [&](double from, double to) { return std::clamp((wanted - from) / (to - from), 0.0, 1.0); };
    Blend blend{share(0, 1), 0};
    if (wanted < 0 ? middle < 0 : wanted < middle && middle < 1)
        blend = {0, share(0, middle)};
    else if (wanted > 1 ? middle > 1 : middle > 0 && middle < 1)
        blend = {1 - share(1, middle), share(1, middle)};

    // Central values wiggle unless viscosity damps them.
    const double damped = 4 / std::max(4.0, peclet);
    blend = {damped * blend.slope + (1 - damped) * share(0, 1), damped * blend.central};

    // Where the reference is flat, its limiter acts on noise, and says nothing about a deviation.
    const double known = size / (size + 1e-6 * dot(upwind, upwind));
    return {1 + known * (blend.slope - 1), known * blend.central};
}

} // namespace devprop
