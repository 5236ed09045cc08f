// The order of the cells in memory.
#pragma once

#include "Mesh.hpp"

namespace devprop {

// Numbers cells and inner faces front by front across the mesh, so that neighbours are close in memory.
// Returns the new number of each node.
std::vector<int> renumber(Mesh& mesh, Series& series);

} // namespace devprop
