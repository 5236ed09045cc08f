// Writes the lengths that a case's turbulence model takes from the mesh, as OpenFOAM finds them.
#pragma once

#include "../core/Npy.hpp"
#include "readCase.H"
#include "singlePhaseTransportModel.H"
#include "turbulentTransportModel.H"
#include "wallDist.H"
#include "wallDistAddressing.H"

namespace Foam {

inline void writeCells(const std::string& path, const volScalarField& field) {
    devprop::writeNpy(path, std::vector<double>(field.begin(), field.end()));
}

// For each cell: its distance from the walls, and the node of the nearest face of one.
inline void exportNearestWalls(const fvMesh& mesh, const Layout& layout, const std::string& folder) {
    volScalarField nodes(IOobject("nodes", mesh.time().timeName(), mesh), mesh, dimensionedScalar(dimless, Zero));
    label node = mesh.nCells();
    for (const Piece& piece : layout.nodeOrder)
        for (label f : piece.faces) nodes.boundaryFieldRef()[piece.patch][f] = node++;
    const wallDistAddressing& walls = wallDistAddressing::New(mesh);
    walls.map(nodes, mapDistribute::transform());
    writeCells(folder + "/nearest_wall.npy", nodes);
    writeCells(folder + "/y.npy", walls.y());
}

inline void exportLengths(const volVectorField& U, const volScalarField& p, const std::string& folder) {
    const fvMesh& mesh = U.mesh();
    const Layout layout = layoutOf(U, p);
    const surfaceScalarField phi("phi", linearInterpolate(U) & mesh.Sf());
    const singlePhaseTransportModel transport(U, phi);
    const autoPtr<incompressible::turbulenceModel> model = incompressible::turbulenceModel::New(U, phi, transport);
    mkDir(folder);
    std::vector<double> nearWall;
    for (const Piece& piece : layout.nodeOrder)
        for (label f : piece.faces) nearWall.push_back(model->y()[piece.patch][f]);
    devprop::writeNpy(folder + "/near_wall.npy", nearWall);
    if (mesh.foundObject<volScalarField>("geometricDelta")) exportNearestWalls(mesh, layout, folder);
    for (const wallDist* walls : mesh.lookupClass<wallDist>()) writeCells(folder + "/y.npy", walls->y());
    // Until the model has taken a step, its delta has no van Driest damping.
    for (const std::string name : {"delta", "hmax"})
        if (const auto* field = mesh.findObject<volScalarField>(name)) writeCells(folder + "/" + name + ".npy", *field);
}

} // namespace Foam
