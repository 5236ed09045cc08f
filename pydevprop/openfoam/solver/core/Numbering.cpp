#include "Numbering.hpp"

#include <algorithm>
#include <numeric>

namespace devprop {
namespace {

std::vector<int> breadthFirst(const std::vector<std::vector<int>>& neighbours, int seed) {
    std::vector<int> order;
    std::vector<char> seen(neighbours.size());
    auto visit = [&](int cell) {
        if (!seen[cell]) order.push_back(cell);
        seen[cell] = true;
    };
    visit(seed);
    int spare = 0;
    for (size_t done = 0; done < neighbours.size(); ++done) {
        while (done == order.size()) visit(spare++); // a region that touches none so far
        for (int other : neighbours[order[done]]) visit(other);
    }
    return order;
}

template <class Value> void permute(std::vector<Value>& field, const std::vector<int>& order, int first = 0) {
    const std::vector<Value> old(field.begin() + first, field.begin() + first + order.size());
    for (size_t i = 0; i < order.size(); ++i) field[first + i] = old[order[i]];
}

} // namespace

std::vector<int> renumber(Mesh& mesh, Series& series) {
    std::vector<std::vector<int>> neighbours(mesh.cells);
    for (const Face& face : mesh.faces) {
        if (face.neighbour >= mesh.cells) continue;
        neighbours[face.owner].push_back(face.neighbour);
        neighbours[face.neighbour].push_back(face.owner);
    }
    // The fronts are shortest when they start from a far corner.
    const std::vector<int> order = breadthFirst(neighbours, breadthFirst(neighbours, 0).back());

    std::vector<int> position(mesh.nodes());
    std::iota(position.begin(), position.end(), 0);
    for (int i = 0; i < mesh.cells; ++i) position[order[i]] = i;
    for (Face& face : mesh.faces) {
        face.owner = position[face.owner];
        face.neighbour = position[face.neighbour];
    }
    std::vector<int> inner(mesh.faces.size() - (mesh.nodes() - mesh.cells));
    std::iota(inner.begin(), inner.end(), 0);
    std::stable_sort(inner.begin(), inner.end(),
                     [&](int a, int b) { return mesh.faces[a].owner < mesh.faces[b].owner; });
    permute(mesh.volume, order);
    permute(mesh.faces, inner);
    for (auto& field : series) {
        permute(field, order);
        permute(field, inner, mesh.nodes());
        if (field.size() > mesh.nodes() + inner.size()) permute(field, order, mesh.nodes() + mesh.innerFaces());
    }
    return position;
}

} // namespace devprop
