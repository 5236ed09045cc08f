// Implicit diffusion across thin cells. Their stiffest faces form a forest, which is solved without fill.
#pragma once

#include <algorithm>
#include <numeric>

#include "Mesh.hpp"

namespace devprop {

struct Lines {
    // Each cell comes before its parent. A root is its own parent.
    struct Link {
        int cell, parent;
        double coupling, toBoundary; // viscosity times conductance [m3/s], as far as it is implicit
    };
    struct Wall {
        int cell, node;
        double coupling;
    };
    std::vector<Link> links;
    std::vector<Wall> walls;
    std::vector<double> implicit; // for each face, as `coupling`

    // `diffusion` is each face's viscosity times conductance. What stays explicit is about `rate` [1/s].
    Lines(const Mesh& mesh, const std::vector<double>& diffusion, double rate) : implicit(diffusion.size()) {
        std::vector<double> excess(diffusion.size());
        for (size_t f = 0; f < diffusion.size(); ++f) {
            const Face& face = mesh.faces[f];
            const int other = face.neighbour < mesh.cells ? face.neighbour : face.owner;
            excess[f] = diffusion[f] - rate / 8 * std::min(mesh.volume[face.owner], mesh.volume[other]);
        }
        const double before = explicitRate(mesh, diffusion);
        plant(mesh, excess);
        if (rate + before > worthwhile * (rate + explicitRate(mesh, diffusion))) return;
        links.clear();
        walls.clear();
        implicit.assign(diffusion.size(), 0);
    }

private:
    static constexpr double worthwhile = 3; // times fewer steps; the implicit part is of first order

    double explicitRate(const Mesh& mesh, const std::vector<double>& diffusion) const {
        std::vector<double> total(mesh.cells);
        for (size_t f = 0; f < diffusion.size(); ++f)
            for (int cell : {mesh.faces[f].owner, mesh.faces[f].neighbour})
                if (cell < mesh.cells) total[cell] += (diffusion[f] - implicit[f]) / mesh.volume[cell];
        return *std::max_element(total.begin(), total.end());
    }

    void plant(const Mesh& mesh, const std::vector<double>& excess) {
        std::vector<int> order(excess.size()), group(mesh.cells);
        std::iota(order.begin(), order.end(), 0);
        std::iota(group.begin(), group.end(), 0);
        std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return excess[a] > excess[b]; });
        auto root = [&](int cell) {
            while (group[cell] != cell) cell = group[cell] = group[group[cell]];
            return cell;
        };
        std::vector<std::vector<std::pair<int, double>>> beside(mesh.cells);
        std::vector<double> toBoundary(mesh.cells);
        for (int f : order) {
            const int a = mesh.faces[f].owner, b = mesh.faces[f].neighbour;
            if (excess[f] <= 0) break;
            if (b >= mesh.cells) { // the velocity on any but a fixed face follows its cell
                if (b < mesh.sources()) walls.push_back({a, b, excess[f]}), toBoundary[a] += excess[f];
            } else if (root(a) != root(b)) {
                group[root(a)] = root(b);
                beside[a].push_back({b, excess[f]});
                beside[b].push_back({a, excess[f]});
            } else {
                continue;
            }
            implicit[f] = excess[f];
        }
        std::vector<char> seen(mesh.cells);
        for (int first = 0; first < mesh.cells; ++first) {
            if (seen[first] || (beside[first].empty() && toBoundary[first] == 0)) continue;
            seen[first] = true;
            links.push_back({first, first, 0, toBoundary[first]});
            for (size_t done = links.size() - 1; done < links.size(); ++done)
                for (const auto& [cell, coupling] : beside[links[done].cell])
                    if (!seen[cell]) seen[cell] = true, links.push_back({cell, links[done].cell, coupling, toBoundary[cell]});
        }
        std::reverse(links.begin(), links.end());
    }
};

// The factors of V + dt L along the lines, in the order of their links.
struct LineFactor {
    std::vector<float> inverse, share; // of the pivot; and the coupling over the pivot

    LineFactor(const Mesh& mesh, const Lines& lines, double dt, bool fixedOnWalls) {
        std::vector<double> pivot(mesh.volume);
        for (const Lines::Link& link : lines.links) {
            const double coupling = dt * link.coupling;
            const double own = pivot[link.cell] + coupling + fixedOnWalls * dt * link.toBoundary;
            pivot[link.parent] += coupling - coupling * coupling / own;
            inverse.push_back(static_cast<float>(1 / own));
            share.push_back(static_cast<float>(coupling / own));
        }
    }
};

} // namespace devprop
