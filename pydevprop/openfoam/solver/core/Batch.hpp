// A batch of columns that advance together, one to a SIMD lane.
#pragma once

#include <algorithm>

#include "Operators.hpp"
#include "Pack.hpp"

#if defined(__SSE__)
#include <xmmintrin.h>
#endif

namespace devprop {

template <int Dim> class Batch {
public:
    using Node = std::array<Pack, Dim + 1>; // the deviation, then its carried divergence d

    explicit Batch(const Operators& operators)
        : state(operators.mesh.nodes()), ops_(operators), mesh_(operators.mesh),
          stage_(mesh_.nodes()), q_(ops_.factor.slots), before_(controlCount()), now_(controlCount()),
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
        const Cells all{0, mesh_.cells};
        setControls(0);
        fillBoundary(state, now_, all);
        for (int cell = 0; cell < mesh_.cells; ++cell) state[cell][Dim] = divergence(state, cell);
        std::fill(q_.begin(), q_.end(), Pack{});
        for (int step = 0; step < steps; ++step) {
            const float end = static_cast<float>(step + 1) / steps;
            setControls(end);
            sweep<false>(ops_.rates[step], dt, 0, state, stage_);
            findPotential(dt, ops_.rates[step], state);
            setControls(end);
            sweep<true>(ops_.rates[step + 1], dt, kept, stage_, state);
            findPotential(dt / 2, ops_.rates[step + 1], stage_);
        }
        subtractGradient(state, all);
    }

    std::vector<Node> state;

    // At the fraction s of the segment, a control is [0] + s [1] + 4 s (1 - s) [2].
    std::array<std::vector<Pack>, 3> controls;

private:
    static constexpr int stretch = 64; // cells

    struct Cells {
        int first, last;
    };

    void setControls(float s) {
        before_.swap(now_);
        for (size_t i = 0; i < now_.size(); ++i) {
            now_[i] = controls[0][i];
            now_[i].add(s, controls[1][i]);
            now_[i].add(4 * s * (1 - s), controls[2][i]);
        }
    }

    // Ends the projection of x, takes an Euler stage to y, and begins the projection of y.
    // Each task runs just ahead of the next, so the fields cross the memory bus once.
    template <bool Average>
    void sweep(const Rate& rate, float dt, float kept, std::vector<Node>& x, std::vector<Node>& y) {
        const std::vector<int>& reach = ops_.stencil.reach;
        Cells ended{}, stepped{}, begun{};
        while (begun.last < mesh_.cells) {
            begun = {begun.last, std::min(begun.last + stretch, mesh_.cells)};
            stepped = {stepped.last, reach[begun.last]};
            ended = {ended.last, reach[reach[stepped.last]]};
            subtractGradient(x, ended);
            fillBoundary(x, before_, ended);
            if (!left_.empty()) retain(x, kept / 2, Average ? 0.5f : 1.0f, stepped);
            euler<Average>(rate, dt, x, y, stepped);
            fillBoundary(y, now_, stepped);
            setSources(y, begun);
        }
    }

    void fillBoundary(std::vector<Node>& x, const std::vector<Pack>& given, Cells cells) const {
        const Stencil& s = ops_.stencil;
        for (int k = s.edgeStart[cells.first]; k < s.edgeStart[cells.last]; ++k) {
            const int node = s.edge[k];
            const Face& face = mesh_.boundaryFace(node);
            x[node] = x[face.owner];
            if (node < mesh_.sources()) {
                const int index = node - mesh_.cells;
                for (int a = 0; a < Dim; ++a) x[node][a] = given[index * Dim + a];
                if (ops_.inflow[index]) x[node][Dim] = Pack{};
            } else if (!mesh_.isOpen(node)) {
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
    void retain(const std::vector<Node>& x, float old, float share, Cells cells) {
        for (int cell = cells.first; cell < cells.last; ++cell) {
            left_[cell] = left_[cell].times(old);
            left_[cell].add(share * ops_.retained, excess(x, cell));
        }
    }

    // y = x + dt rate(x), or the average of that and the old y.
    template <bool Average>
    void euler(const Rate& rate, float dt, const std::vector<Node>& x, std::vector<Node>& y, Cells cells) const {
        const Stencil& s = ops_.stencil;
        for (int cell = cells.first; cell < cells.last; ++cell) {
            Node sum;
            for (int a = 0; a < Dim; ++a) sum[a] = before_.back().times(rate.laplacian[cell * Dim + a]);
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

    Pack& potential(int node) { return q_[ops_.factor.slot[node]]; }

    // The projection makes the divergence of x equal to its d, in the next three steps.
    void setSources(const std::vector<Node>& x, Cells cells) {
        for (int cell = cells.first; cell < cells.last; ++cell) {
            Pack source = excess(x, cell);
            if (!left_.empty()) source.add(-1, left_[cell]);
            potential(cell) = source.times(static_cast<float>(-mesh_.volume[cell]));
        }
    }

    // The open faces' pressure acts for `seconds`. A total pressure loses the dynamic part of x.
    void findPotential(float seconds, const Rate& rate, const std::vector<Node>& x) {
        for (int i = 0; i < mesh_.open; ++i) {
            const Face& face = mesh_.boundaryFace(mesh_.sources() + i);
            potential(face.neighbour) = now_[mesh_.fixed * Dim + i].times(seconds);
            for (int a = 0; a < Dim; ++a)
                potential(face.neighbour).add(seconds * rate.dynamic[i * Dim + a], x[face.owner][a]);
            potential(face.owner).add(static_cast<float>(face.conductance), potential(face.neighbour));
        }
        if (mesh_.open == 0) spreadImbalance();
        ops_.factor.solve(q_);
    }

    void subtractGradient(std::vector<Node>& x, Cells cells) {
        const Stencil& s = ops_.stencil;
        for (int cell = cells.first; cell < cells.last; ++cell) {
            // The potential is in another order, which the hardware cannot foresee.
            __builtin_prefetch(&potential(std::min(s.reach[cell] + stretch / 2, mesh_.cells - 1)));
            std::array<Pack, Dim> sum;
            for (int k = s.start[cell]; k < s.start[cell + 1]; ++k)
                for (int a = 0; a < Dim; ++a) sum[a].add(s.gradient[k * Dim + a], potential(s.node[k]));
            for (int a = 0; a < Dim; ++a) x[cell][a].add(-1, sum[a]);
        }
    }

    // In a closed domain the sources must sum to zero.
    void spreadImbalance() {
        Pack total;
        double volume = 0;
        for (int cell = 0; cell < mesh_.cells; ++cell) {
            total.add(1, potential(cell));
            volume += mesh_.volume[cell];
        }
        for (int cell = 0; cell < mesh_.cells; ++cell)
            potential(cell).add(static_cast<float>(-mesh_.volume[cell] / volume), total);
    }

    const Operators& ops_;
    const Mesh& mesh_;
    std::vector<Node> stage_;
    std::vector<Pack> q_;
    std::vector<Pack> before_, now_; // the controls at a stage's start and end
    std::vector<Pack> left_;
};

} // namespace devprop
