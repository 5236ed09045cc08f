// One run of the solver: which columns to propagate, and where the results go.
#pragma once

#include <string>

#include "Mesh.hpp"

namespace devprop {

// docs/solver.md describes the entries and the files.
struct Job {
    std::string sources; // all, cells, faces, strength, groups or columns
    std::string input;   // the file of groups or columns
    std::string output;  // a folder
    int first = 0, last = -1;
    int steps = 0; // 0: from the stability limits
    double duration = 0, nu = 0, cutoff = 0;
    bool renumber = true;
};

void propagate(Mesh mesh, Series series, const Job& job);

} // namespace devprop
