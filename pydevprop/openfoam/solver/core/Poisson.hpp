// The compact pressure Laplacian A = L L^T, ordered and factorised by CHOLMOD.
#pragma once

#include "Mesh.hpp"

namespace devprop {

struct Triangle {
    std::vector<int> start, index;
    std::vector<float> value;
};

struct Factor {
    Triangle rows, columns;     // the strict lower triangle of L, both ways
    std::vector<float> inverse; // of the diagonal
};

// The cells in a fill-reducing order. It keeps neighbours close in memory too.
std::vector<int> eliminationOrder(const Mesh& mesh);

// Factorises in the mesh's own order. Without an open face, the last cell is pinned.
Factor factorise(const Mesh& mesh);

// Removes the divergence from face fluxes.
void makeSolenoidal(const Mesh& mesh, const Factor& factor, std::vector<double>& flux);

} // namespace devprop
