// A batch of columns that advance together, one to a SIMD lane.
#pragma once

#include <cmath>

#include "Operators.hpp"

#if defined(__SSE__)
#include <xmmintrin.h>
#endif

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

template <int Dim> class Batch {
public:
    using Node = std::array<Pack, Dim + 1>; // the deviation, then its carried divergence d

    explicit Batch(const Operators& operators)
        : state(operators.mesh.nodes()), ops_(operators), mesh_(operators.mesh),
          stage_(mesh_.nodes()), q_(mesh_.nodes()), now_(controlCount()),
          left_(ops_.retained > 0 ? mesh_.cells : 0) {
        for (auto& shape : controls) shape.resize(controlCount());
#if defined(__SSE__)
        _mm_setcsr(_mm_getcsr() | 0x8040); // denormals fill a column's far field, and are slow
#endif
    }

    // Velocity on the fixed faces, pressure on the open faces, viscosity.
    int controlCount() const { return mesh_.fixed * Dim + mesh_.open + 1; }

    void clear() {
        std::fill(state.begin(), state.end(), Node{});
        for (auto& shape : controls) std::fill(shape.begin(), shape.end(), Pack{});
    }

    // The initial value of a cell, or the held value of a fixed face.
    Pack& source(int node, int axis) {
        return node < mesh_.cells ? state[node][axis] : controls[0][(node - mesh_.cells) * Dim + axis];
    }

    // Heun's method over the segment, with a projection after each stage.
    void advance() {
        const int steps = static_cast<int>(ops_.rates.size()) - 1;
        const float dt = static_cast<float>(ops_.duration / steps);
        // Heun's method keeps all of the first stage's excess, and the stable step keeps none.
        // The share 1 - (1 - r)^3 does both, to second order.
        const float r = ops_.retained, kept = 3 - 3 * r + r * r;
        setControls(0);
        fillBoundary(state);
        for (int cell = 0; cell < mesh_.cells; ++cell) state[cell][Dim] = divergence(state, cell);
        fillBoundary(state);
        for (int step = 0; step < steps; ++step) {
            const float start = static_cast<float>(step) / steps, end = start + 1.0f / steps;
            retain(state, 0, 1);
            euler<false>(ops_.rates[step], dt, state, stage_);
            setControls(end);
            project(stage_, dt);
            retain(stage_, 0.5f * kept, 0.5f);
            euler<true>(ops_.rates[step + 1], dt, stage_, state);
            project(state, dt / 2);
        }
    }

    std::vector<Node> state;

    // At the fraction s of the segment, a control is [0] + s [1] + 4 s (1 - s) [2].
    std::array<std::vector<Pack>, 3> controls;

private:
    void setControls(float s) {
        for (size_t i = 0; i < now_.size(); ++i) {
            now_[i] = controls[0][i];
            now_[i].add(s, controls[1][i]);
            now_[i].add(4 * s * (1 - s), controls[2][i]);
        }
    }

    void fillBoundary(std::vector<Node>& x) const {
        for (int node = mesh_.cells; node < mesh_.nodes(); ++node) {
            const Face& face = mesh_.boundaryFace(node);
            x[node] = x[face.owner];
            if (node < mesh_.sources()) {
                const int index = node - mesh_.cells;
                for (int a = 0; a < Dim; ++a) x[node][a] = now_[index * Dim + a];
                if (ops_.inflow[index]) x[node][Dim] = Pack{};
            } else if (node >= mesh_.sources() + mesh_.open) {
                const Vec scaled = -1 / dot(face.area, face.area) * face.area;
                for (int a = 0; a < Dim; ++a)
                    for (int b = 0; b < Dim; ++b)
                        x[node][a].add(static_cast<float>(scaled[a] * face.area[b]), x[face.owner][b]);
            }
        }
    }

    Pack divergence(const std::vector<Node>& x, int cell) const {
        const Stencil& s = ops_.stencil;
        std::array<Pack, Dim> sum;
        for (int k = s.start[cell]; k < s.start[cell + 1]; ++k)
            for (int a = 0; a < Dim; ++a) sum[a].add(s.gradient[k * Dim + a], x[s.node[k]][a]);
        for (int a = 1; a < Dim; ++a) sum[0].add(1, sum[a]);
        return sum[0];
    }

    Pack excess(const std::vector<Node>& x, int cell) const {
        Pack result = divergence(x, cell);
        result.add(-1, x[cell][Dim]);
        return result;
    }

    // Blends the excess divergence of x into what the next projection leaves alone.
    void retain(const std::vector<Node>& x, float old, float share) {
        for (int cell = 0; cell < static_cast<int>(left_.size()); ++cell) {
            left_[cell] = left_[cell].times(old);
            left_[cell].add(share * ops_.retained, excess(x, cell));
        }
    }

    // y = x + dt rate(x), or the average of that and the old y.
    template <bool Average>
    void euler(const Rate& rate, float dt, const std::vector<Node>& x, std::vector<Node>& y) const {
        const Stencil& s = ops_.stencil;
        for (int cell = 0; cell < mesh_.cells; ++cell) {
            Node sum;
            for (int a = 0; a < Dim; ++a) sum[a] = now_.back().times(rate.laplacian[cell * Dim + a]);
            for (int k = s.start[cell]; k < s.start[cell + 1]; ++k) {
                const float* block = &rate.near[static_cast<size_t>(k) * (Dim * Dim + 1)];
                const Node& other = x[s.node[k]];
                for (int b = 0; b < Dim; ++b)
                    for (int a = 0; a < Dim; ++a) sum[a].add(block[a * Dim + b], other[b]);
                sum[Dim].add(block[Dim * Dim], other[Dim]);
            }
            for (int k = rate.far.start[cell]; k < rate.far.start[cell + 1]; ++k)
                for (int a = 0; a <= Dim; ++a) sum[a].add(rate.far.value[k], x[rate.far.index[k]][a]);
            for (int a = 0; a <= Dim; ++a) {
                Pack value = x[cell][a];
                value.add(dt, sum[a]);
                if (Average) value.add(1, y[cell][a]);
                y[cell][a] = value.times(Average ? 0.5f : 1.0f);
            }
        }
    }

    // Four sums at a time hide the latency of the multiply-add.
    void substitute(const Triangle& t, int i) {
        Pack first = q_[i], second, third, fourth;
        int k = t.start[i];
        const int end = t.start[i + 1];
        for (; k + 3 < end; k += 4) {
            first.add(-t.value[k], q_[t.index[k]]);
            second.add(-t.value[k + 1], q_[t.index[k + 1]]);
            third.add(-t.value[k + 2], q_[t.index[k + 2]]);
            fourth.add(-t.value[k + 3], q_[t.index[k + 3]]);
        }
        for (; k < end; ++k) first.add(-t.value[k], q_[t.index[k]]);
        second.add(1, third);
        second.add(1, fourth);
        first.add(1, second);
        q_[i] = first.times(ops_.factor.inverse[i]);
    }

    // Makes the divergence of x equal to its d. The open faces' pressure acts for `seconds`.
    void project(std::vector<Node>& x, float seconds) {
        fillBoundary(x);
        for (int cell = 0; cell < mesh_.cells; ++cell) {
            Pack source = excess(x, cell);
            if (!left_.empty()) source.add(-1, left_[cell]);
            q_[cell] = source.times(static_cast<float>(-mesh_.volume[cell]));
        }
        for (int i = 0; i < mesh_.open; ++i) {
            const Face& face = mesh_.boundaryFace(mesh_.sources() + i);
            q_[face.neighbour] = now_[mesh_.fixed * Dim + i].times(seconds);
            q_[face.owner].add(static_cast<float>(face.conductance), q_[face.neighbour]);
        }
        if (mesh_.open == 0) spreadImbalance();
        for (int i = 0; i < mesh_.cells; ++i) substitute(ops_.factor.rows, i);
        for (int i = mesh_.cells; i-- > 0;) substitute(ops_.factor.columns, i);
        for (int node = mesh_.cells; node < mesh_.nodes(); ++node)
            if (node < mesh_.sources() || node >= mesh_.sources() + mesh_.open)
                q_[node] = q_[mesh_.boundaryFace(node).owner];
        const Stencil& s = ops_.stencil;
        for (int cell = 0; cell < mesh_.cells; ++cell) {
            std::array<Pack, Dim> sum;
            for (int k = s.start[cell]; k < s.start[cell + 1]; ++k)
                for (int a = 0; a < Dim; ++a) sum[a].add(s.gradient[k * Dim + a], q_[s.node[k]]);
            for (int a = 0; a < Dim; ++a) x[cell][a].add(-1, sum[a]);
        }
        fillBoundary(x);
    }

    // In a closed domain the sources must sum to zero.
    void spreadImbalance() {
        Pack total;
        double volume = 0;
        for (int cell = 0; cell < mesh_.cells; ++cell) {
            total.add(1, q_[cell]);
            volume += mesh_.volume[cell];
        }
        for (int cell = 0; cell < mesh_.cells; ++cell)
            q_[cell].add(static_cast<float>(-mesh_.volume[cell] / volume), total);
    }

    const Operators& ops_;
    const Mesh& mesh_;
    std::vector<Node> stage_;
    std::vector<Pack> q_, now_, left_;
};

} // namespace devprop
