// The finite-volume mesh as plain arrays. Nothing in core/ knows about OpenFOAM.
#pragma once

#include <array>
#include <vector>

namespace devprop {

// Components along the solved axes; the third is zero in two dimensions.
using Vec = std::array<double, 3>;

inline double dot(const Vec& a, const Vec& b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

inline Vec operator*(double s, const Vec& a) { return {s * a[0], s * a[1], s * a[2]}; }

inline Vec operator+(const Vec& a, const Vec& b) { return {a[0] + b[0], a[1] + b[1], a[2] + b[2]}; }

inline Vec operator-(const Vec& a, const Vec& b) { return a + -1.0 * b; }

// What happens where the flow enters through an open face.
struct Backflow {
    enum Kind { free, given, normal } kind = free; // zeroGradient, inletOutlet, pressureInletOutletVelocity
    Vec value{};                                   // if given [m/s]
    bool losesPressure = false;                    // totalPressure: p = p0 - |u|^2 / 2
};

struct Face {
    int owner;
    int neighbour;      // a node: a cell, or the boundary face itself
    Vec area;           // points out of the owner [m2]
    Vec fromOwner;      // owner's centre to face centre [m]
    Vec fromNeighbour;  // neighbour's centre to face centre [m]
    Vec skew;           // non-orthogonal part of the unit normal
    double weight;      // the owner's share in linear interpolation
    double conductance; // area over normal distance [m]
    Backflow backflow;
};

// Fields live on nodes: the cells, then the boundary faces that fix the velocity,
// then those that fix the pressure (open), then the slip faces. A cyclic pair is one inner face.
struct Mesh {
    int dim = 0, cells = 0, fixed = 0, open = 0, slip = 0;
    std::vector<double> volume;
    std::vector<Face> faces; // inner faces, then boundary faces in node order

    int nodes() const { return cells + fixed + open + slip; }
    int sources() const { return cells + fixed; }
    int innerFaces() const { return static_cast<int>(faces.size()) - (nodes() - cells); }
    bool isOpen(int node) const { return node >= sources() && node < sources() + open; }
    const Face& boundaryFace(int node) const { return faces[faces.size() - (nodes() - node)]; }
};

// The reference velocity at evenly spaced times that span the segment: on every node, then on
// the inner faces as the case's own convection scheme puts it there. A turbulent flow has its
// eddy viscosity on every node after that, as the first component.
using Series = std::vector<std::vector<Vec>>;

} // namespace devprop
