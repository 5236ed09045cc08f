// The sparse operators of the linearised equations. docs/method.md gives the equations.
#pragma once

#include <optional>

#include "Lines.hpp"
#include "Mesh.hpp"
#include "Poisson.hpp"

namespace devprop {

// Each cell's own node, then the nodes across its faces, with the weights of the Gauss gradient.
// The same weights give the divergence.
struct Stencil {
    std::vector<int> start, node;
    std::vector<float> gradient;      // [entry][dim]
    std::vector<int> reach;           // the first n cells have their neighbours among the first reach[n]
    std::vector<int> edgeStart, edge; // each cell's boundary nodes
};

struct SparseRows {
    std::vector<int> start, index;
    std::vector<float> value;
};

// d/dt of the deviation and of its carried divergence, at one time.
struct Rate {
    std::vector<float> near;      // [stencil entry][dim * dim + 1]: the velocity block, then d
    SparseRows far;               // neighbours of neighbours, the same for every component
    std::vector<float> laplacian; // [cell][dim], of the reference: drives a change of viscosity
    std::vector<float> dynamic;   // (open faces, dim) the face pressure for a unit deviation in its cell
};

class Operators {
public:
    Operators(const Mesh& mesh, Factor factor, const Series& series, double nu, double duration);

    // The number of Heun steps that the Courant limit and the explicit part of diffusion ask for.
    int stableSteps() const;

    // Assembles the rates at steps + 1 times.
    void assemble(int steps);

    const Mesh& mesh;
    const double duration;
    const Factor factor;
    Stencil stencil;
    std::vector<Rate> rates;
    // The projection is approximate. What it leaves fades over the stable time step, however
    // short the actual one is; else the result would drift with the number of projections.
    float retained = 0; // in one stage
    std::vector<char> inflow; // per fixed face
    std::optional<Lines> lines;

private:
    // A face as one of its cells sees it, so that `owner` is that cell.
    struct Side : Face {
        int face;
        double sign;
    };

    std::vector<Vec> velocityAt(double fraction) const;
    std::vector<double> fluxOf(const std::vector<Vec>& velocity) const;
    double eddyAt(const std::vector<Vec>& state, int node) const;
    double viscosityAt(const std::vector<Vec>& state, const Face& face) const;
    void findLines();
    Rate rateAt(double fraction) const;

    const Series& series_;
    const double nu_;
    std::vector<double> diffusion_;        // each face's largest viscosity, times its conductance
    std::vector<std::vector<Side>> sides_; // side k of a cell is its stencil entry k + 1
    std::vector<Vec> gradient_;
};

} // namespace devprop
