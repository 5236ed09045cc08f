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
          left_(ops_.retained > 0 ? mesh_.cells : 0), thin_(!ops_.lines->links.empty()),
          push_(thin_ ? mesh_.cells : 0), change_(push_.size()), eased_(push_.size()),
          ofVelocity_(mesh_, *ops_.lines, ops_.duration / (ops_.rates.size() - 1), true),
          ofDivergence_(mesh_, *ops_.lines, ops_.duration / (ops_.rates.size() - 1), false) {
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
            wallChange_ = now_;
            for (size_t i = 0; i < now_.size(); ++i) wallChange_[i].add(-1, before_[i]);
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
            begun = {begun.last, thin_ ? mesh_.cells : std::min(begun.last + stretch, mesh_.cells)};
            stepped = {stepped.last, reach[begun.last]};
            ended = {ended.last, reach[reach[stepped.last]]};
            subtractGradient(x, ended);
            fillBoundary(x, before_, ended);
            if (!left_.empty()) retain(x, kept / 2, Average ? 0.5f : 1.0f, stepped);
            euler<Average>(rate, dt, x, y, stepped);
            if (thin_) easeLines(dt, Average ? 0.5f : 1.0f, Average ? 1.0f : 2.0f, y);
            fillBoundary(y, now_, stepped);
            setSources(y, begun);
        }
    }

    // Makes a stage's change implicit across the thin cells. The last pressure gradient is part of
    // that change, or else the walls would slip; it acted for 1 / `pushed` of a step.
    void easeLines(float dt, float share, float pushed, std::vector<Node>& y) {
        const Lines& lines = *ops_.lines;
        for (const Lines::Link& link : lines.links)
            for (int a = 0; a <= Dim; ++a) {
                Pack& change = change_[link.cell][a];
                if (a < Dim) change.add(-pushed, push_[link.cell][a]);
                eased_[link.cell][a] = change.times(static_cast<float>(mesh_.volume[link.cell]));
            }
        for (const Lines::Wall& wall : lines.walls)
            for (int a = 0; a < Dim; ++a)
                eased_[wall.cell][a].add(static_cast<float>(dt * wall.coupling),
                                         wallChange_[(wall.node - mesh_.cells) * Dim + a]);
        const int count = static_cast<int>(lines.links.size());
        for (int i = 0; i < count; ++i)
            for (int a = 0; a <= Dim; ++a)
                eased_[lines.links[i].parent][a].add(factorOf(a).share[i], eased_[lines.links[i].cell][a]);
        for (int i = count - 1; i >= 0; --i)
            for (int a = 0; a <= Dim; ++a) {
                const int cell = lines.links[i].cell;
                Pack value = eased_[cell][a].times(factorOf(a).inverse[i]);
                value.add(factorOf(a).share[i], eased_[lines.links[i].parent][a]);
                eased_[cell][a] = value;
                value.add(-1, change_[cell][a]);
                y[cell][a].add(share, value);
            }
    }

    const LineFactor& factorOf(int component) const { return component < Dim ? ofVelocity_ : ofDivergence_; }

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
    void euler(const Rate& rate, float dt, const std::vector<Node>& x, std::vector<Node>& y, Cells cells) {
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
                if (thin_) change_[cell][a] = sum[a].times(dt);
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
            if (thin_) push_[cell] = sum;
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
    const bool thin_;
    std::vector<std::array<Pack, Dim>> push_;
    std::vector<Node> change_, eased_;
    std::vector<Pack> wallChange_; // of the controls, in a step
    const LineFactor ofVelocity_, ofDivergence_;
};

} // namespace devprop
