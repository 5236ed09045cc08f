#include "Operators.hpp"

#include <algorithm>
#include <cmath>

#include "Blend.hpp"

namespace devprop {
namespace {

// One matrix row under assembly.
class Row {
public:
    explicit Row(int size) : value_(size), used_(size) {}

    void add(int node, double value) {
        if (!used_[node]) nodes.push_back(node);
        used_[node] = true;
        value_[node] += value;
    }

    double take(int node) {
        const double value = value_[node];
        value_[node] = 0;
        used_[node] = false;
        return value;
    }

    std::vector<int> nodes;

private:
    std::vector<double> value_;
    std::vector<char> used_;
};

// The velocity on an open face through which the flow enters.
Vec entering(const Face& face, const Vec& inCell) {
    if (face.backflow.kind == Backflow::given) return face.backflow.value;
    if (face.backflow.kind == Backflow::normal) return dot(inCell, face.area) / dot(face.area, face.area) * face.area;
    return inCell;
}

} // namespace

Operators::Operators(const Mesh& m, Factor pressure, const Series& series, double nu, double seconds)
    : mesh(m), duration(seconds), factor(std::move(pressure)), series_(series), nu_(nu), sides_(m.cells) {
    for (int f = 0; f < static_cast<int>(mesh.faces.size()); ++f) {
        const Face& a = mesh.faces[f];
        sides_[a.owner].push_back({a, f, 1.0});
        if (a.neighbour >= mesh.cells) continue;
        const Face b{a.neighbour,   a.owner,      -1.0 * a.area, a.fromNeighbour, a.fromOwner,
                     -1.0 * a.skew, 1 - a.weight, a.conductance, {}};
        sides_[a.neighbour].push_back({b, f, -1.0});
    }
    stencil.start = stencil.reach = stencil.edgeStart = {0};
    for (int cell = 0; cell < mesh.cells; ++cell) {
        const size_t own = gradient_.size();
        stencil.node.push_back(cell);
        gradient_.push_back({});
        int reach = std::max(stencil.reach.back(), cell + 1);
        for (const Side& side : sides_[cell]) {
            const Vec share = (1 - side.weight) / mesh.volume[cell] * side.area;
            stencil.node.push_back(side.neighbour);
            gradient_.push_back(share);
            gradient_[own] = gradient_[own] - share; // a closed cell's areas sum to zero
            if (side.neighbour < mesh.cells)
                reach = std::max(reach, side.neighbour + 1);
            else
                stencil.edge.push_back(side.neighbour);
        }
        stencil.reach.push_back(reach);
        stencil.edgeStart.push_back(static_cast<int>(stencil.edge.size()));
        stencil.start.push_back(static_cast<int>(stencil.node.size()));
    }
    for (const Vec& weights : gradient_)
        for (int a = 0; a < mesh.dim; ++a) stencil.gradient.push_back(static_cast<float>(weights[a]));
    for (int node = mesh.cells; node < mesh.sources(); ++node) {
        const Vec& area = mesh.boundaryFace(node).area;
        const Vec& u = series[0][node];
        inflow.push_back(dot(area, u) < -1e-3 * std::sqrt(dot(area, area) * dot(u, u)));
    }
    findLines();
}

double Operators::eddyAt(const std::vector<Vec>& state, int node) const {
    const size_t place = mesh.nodes() + mesh.innerFaces() + node;
    return place < state.size() ? std::max(state[place][0], 0.0) : 0.0;
}

double Operators::viscosityAt(const std::vector<Vec>& state, const Face& face) const {
    return nu_ + face.weight * eddyAt(state, face.owner) + (1 - face.weight) * eddyAt(state, face.neighbour);
}

void Operators::findLines() {
    diffusion_.assign(mesh.faces.size(), 0);
    for (const std::vector<Vec>& state : series_)
        for (size_t f = 0; f < mesh.faces.size(); ++f)
            diffusion_[f] = std::max(diffusion_[f], viscosityAt(state, mesh.faces[f]) * mesh.faces[f].conductance);
    const std::vector<double> flux = fluxOf(velocityAt(0.5));
    double courant = 20 / duration; // fewer steps would not be accurate
    for (int cell = 0; cell < mesh.cells; ++cell) {
        double sum = 0;
        for (const Side& side : sides_[cell]) sum += 0.5 * std::abs(flux[side.face]);
        courant = std::max(courant, sum / mesh.volume[cell]);
    }
    lines.emplace(mesh, diffusion_, courant);
}

// Lagrange interpolation through the four nearest recorded times.
std::vector<Vec> Operators::velocityAt(double fraction) const {
    const int count = static_cast<int>(series_.size()), points = std::min(count, 4);
    const double position = fraction * (count - 1);
    const int first = std::clamp(static_cast<int>(position) - 1, 0, count - points);
    std::vector<Vec> velocity(series_[0].size());
    for (int i = first; i < first + points; ++i) {
        double weight = 1;
        for (int j = first; j < first + points; ++j)
            if (j != i) weight *= (position - j) / (i - j);
        for (size_t n = 0; n < velocity.size(); ++n) velocity[n] = velocity[n] + weight * series_[i][n];
    }
    return velocity;
}

std::vector<double> Operators::fluxOf(const std::vector<Vec>& u) const {
    std::vector<double> flux;
    for (const Face& f : mesh.faces)
        flux.push_back(dot(f.area, f.weight * u[f.owner] + (1 - f.weight) * u[f.neighbour]));
    makeSolenoidal(mesh, factor, flux);
    return flux;
}

int Operators::stableSteps() const {
    double fastest = 0;
    for (double fraction : {0.0, 0.5, 1.0}) {
        const std::vector<double> flux = fluxOf(velocityAt(fraction));
        for (int cell = 0; cell < mesh.cells; ++cell) {
            double rate = 0;
            for (const Side& side : sides_[cell]) {
                const double spread = side.neighbour < mesh.cells ? 1 : 0.5;
                rate += 0.5 * std::abs(flux[side.face]) + spread * (diffusion_[side.face] - lines->implicit[side.face]);
            }
            fastest = std::max(fastest, rate / mesh.volume[cell]);
        }
    }
    if (!lines->links.empty()) fastest = std::max(fastest, 20 / duration);
    // The sum of both limits bounds the worst cell alone, and its neighbours damp it.
    return std::max(4, static_cast<int>(std::ceil(fastest * duration / 1.1)));
}

Rate Operators::rateAt(double fraction) const {
    const int dim = mesh.dim, width = dim * dim + 1;
    const std::vector<Vec> U = velocityAt(fraction);
    const std::vector<double> flux = fluxOf(U);
    Rate rate;
    rate.near.assign(stencil.node.size() * width, 0.0f);
    rate.dynamic.assign(mesh.open * dim, 0.0f);
    rate.far.start.push_back(0);
    Row row(mesh.nodes());
    auto slope = [&](int cell, const Vec& direction, auto&& add) {
        for (int k = stencil.start[cell]; k < stencil.start[cell + 1]; ++k)
            add(stencil.node[k], dot(direction, gradient_[k]));
    };

    for (int cell = 0; cell < mesh.cells; ++cell) {
        const double perVolume = 1 / mesh.volume[cell];
        const int own = stencil.start[cell];
        int entry = own;
        Vec laplacian{}, eddySlope{};
        for (const Side& side : sides_[cell]) {
            ++entry;
            const bool inner = side.neighbour < mesh.cells;
            const double outflow = side.sign * flux[side.face] * perVolume, nu = viscosityAt(U, side);
            if (inner) eddySlope = eddySlope + (nu - nu_ - eddyAt(U, cell)) * perVolume * side.area;

            // Transport by the reference. `excess` is the reference's own face value, less the cell's.
            Vec excess = -1.0 * U[cell];
            row.add(cell, outflow);
            if (inner) {
                const bool out = outflow >= 0;
                const int upwind = out ? cell : side.neighbour, downwind = out ? side.neighbour : cell;
                const Vec& reach = out ? side.fromOwner : side.fromNeighbour;
                const Vec& onFace = U[mesh.nodes() + side.face];
                const double toward = out ? 1 - side.weight : side.weight;
                Vec along{};
                slope(upwind, reach, [&](int node, double weight) { along = along + weight * U[node]; });
                const double peclet = std::abs(flux[side.face]) / (nu * side.conductance);
                const Blend blend = blendOf(U[upwind], onFace, along, toward * (U[downwind] - U[upwind]), peclet);
                row.add(upwind, -outflow * (1 - blend.central * toward));
                row.add(downwind, -outflow * blend.central * toward);
                slope(upwind, blend.slope * reach, [&](int node, double weight) { row.add(node, -outflow * weight); });
                excess = excess + onFace;
            } else if (outflow >= 0 || side.backflow.kind == Backflow::free) {
                row.add(side.neighbour, -outflow);
                excess = excess + U[side.neighbour];
            } else {
                excess = excess + entering(side, U[cell]);
                if (side.backflow.kind == Backflow::normal)
                    for (int a = 0; a < dim; ++a)
                        for (int b = 0; b < dim; ++b)
                            rate.near[own * width + a * dim + b] -=
                                outflow * side.area[a] * side.area[b] / dot(side.area, side.area);
            }
            if (side.backflow.losesPressure && side.backflow.kind != Backflow::given && outflow < 0)
                for (int a = 0; a < dim; ++a)
                    rate.dynamic[(side.neighbour - mesh.sources()) * dim + a] = -entering(side, U[cell])[a];

            auto diffuse = [&](int node, double weight) {
                row.add(node, nu * weight * perVolume);
                laplacian = laplacian + weight * perVolume * U[node];
            };
            diffuse(side.neighbour, side.conductance);
            diffuse(cell, -side.conductance);
            if (inner && dot(side.skew, side.skew) > 1e-14) {
                const Vec skew = std::sqrt(dot(side.area, side.area)) * side.skew;
                slope(cell, side.weight * skew, diffuse);
                slope(side.neighbour, (1 - side.weight) * skew, diffuse);
            }

            // Transport of the reference by the deviation's flux.
            for (int a = 0; a < dim; ++a)
                for (int b = 0; b < dim; ++b) {
                    const double value = -excess[a] * side.area[b] * perVolume;
                    rate.near[own * width + a * dim + b] += side.weight * value;
                    rate.near[entry * width + a * dim + b] += (1 - side.weight) * value;
                }
        }

        double largest = 0;
        for (int k = own; k <= entry; ++k) {
            const double value = row.take(stencil.node[k]);
            largest = std::max(largest, std::abs(value));
            for (int a = 0; a < dim; ++a) rate.near[k * width + a * dim + a] += value;
            rate.near[k * width + dim * dim] = value;
            // The transposed stress, of which continuity leaves grad(u) . grad(nut).
            for (int a = 0; a < dim; ++a)
                for (int b = 0; b < dim; ++b) rate.near[k * width + a * dim + b] += gradient_[k][a] * eddySlope[b];
        }
        for (int node : row.nodes) {
            const double value = row.take(node);
            if (std::abs(value) <= 1e-7 * largest) continue; // below float32's resolution
            rate.far.index.push_back(node);
            rate.far.value.push_back(static_cast<float>(value));
        }
        row.nodes.clear();
        rate.far.start.push_back(static_cast<int>(rate.far.index.size()));
        for (int a = 0; a < dim; ++a) rate.laplacian.push_back(static_cast<float>(laplacian[a]));
    }
    return rate;
}

void Operators::assemble(int steps) {
    retained = std::max(0.0f, 1 - static_cast<float>(stableSteps()) / steps);
    rates.assign(steps + 1, {});
#pragma omp parallel for schedule(dynamic)
    for (int i = 0; i <= steps; ++i) rates[i] = rateAt(static_cast<double>(i) / steps);
}

} // namespace devprop
