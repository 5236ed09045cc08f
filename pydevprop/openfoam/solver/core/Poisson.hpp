// The compact pressure Laplacian A = L L^T, ordered and factorised by CHOLMOD.
#pragma once

#include <cstddef>

#include "Mesh.hpp"

namespace devprop {

// L in panels of four columns. Neighbouring columns have nearly the same rows, so a panel's
// unknowns stay in registers while those rows stream past, and one copy serves both directions.
struct Factor {
    static constexpr int width = 4;
    using Strip = std::array<float, width>;

    std::vector<std::array<Strip, width>> inverse; // of each panel's diagonal block
    std::vector<int> start, row;                   // the rows below that block
    std::vector<Strip> value;                      // negated
    size_t entries = 0;                            // below the diagonal, without the panels' zeros

    // Where each node's pressure is. The cells come as they are eliminated, then the open faces.
    // Any other face has its cell's pressure.
    std::vector<int> slot;
    int slots = 0;

    // Solves in place, and leaves the open faces alone.
    template <class Value> void solve(std::vector<Value>& q) const {
        const int panels = static_cast<int>(inverse.size());
        for (int p = 0; p < panels; ++p) {
            std::array<Value, width> own{};
            for (int i = 0; i < width; ++i)
                for (int j = 0; j <= i; ++j) own[i].add(inverse[p][i][j], q[p * width + j]);
            for (int i = 0; i < width; ++i) q[p * width + i] = own[i];
            for (int k = start[p]; k < start[p + 1]; ++k) {
                Value sum = q[row[k]];
                for (int i = 0; i < width; ++i) sum.add(value[k][i], own[i]);
                q[row[k]] = sum;
            }
        }
        for (int p = panels; p-- > 0;) {
            std::array<Value, width> own;
            for (int i = 0; i < width; ++i) own[i] = q[p * width + i];
            for (int k = start[p + 1]; k-- > start[p];)
                for (int i = 0; i < width; ++i) own[i].add(value[k][i], q[row[k]]);
            for (int j = 0; j < width; ++j) {
                Value sum{};
                for (int i = j; i < width; ++i) sum.add(inverse[p][i][j], own[i]);
                q[p * width + j] = sum;
            }
        }
    }
};

// The cells in a fill-reducing order.
std::vector<int> eliminationOrder(const Mesh& mesh);

// Eliminates the cells in the given order. Without an open face, the last of them is pinned.
Factor factorise(const Mesh& mesh, const std::vector<int>& order);

// Removes the divergence from face fluxes.
void makeSolenoidal(const Mesh& mesh, const Factor& factor, std::vector<double>& flux);

} // namespace devprop
