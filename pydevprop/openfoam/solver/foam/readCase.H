// Turns an OpenFOAM case into the core's arrays, and refuses what the method cannot handle.
#pragma once

#include "../core/Mesh.hpp"
#include "convectionScheme.H"
#include "cyclicFvPatch.H"
#include "fvMesh.H"
#include "linear.H"
#include "surfaceFields.H"
#include "volFields.H"

namespace Foam {

struct Layout {
    std::vector<int> axes;        // the solved directions
    std::vector<word> roles;      // per patch: fixed, open, slip, cyclic or empty
    std::vector<label> nodeOrder; // the patches that hold nodes, in node order

    devprop::Vec reduce(const vector& v) const {
        devprop::Vec result{};
        for (size_t a = 0; a < axes.size(); ++a) result[a] = v[axes[a]];
        return result;
    }
};

inline bool oneOf(const word& type, std::initializer_list<const char*> names) {
    return std::any_of(names.begin(), names.end(), [&](const char* name) { return type == name; });
}

inline word roleOf(const fvPatchVectorField& U, const fvPatchScalarField& p) {
    const fvPatch& patch = U.patch();
    if (patch.size() == 0) return "empty";
    if (const auto* cyclic = isA<cyclicFvPatch>(patch); cyclic && cyclic->parallel()) return "cyclic";
    const bool freePressure =
        oneOf(p.type(), {"zeroGradient", "fixedFluxPressure", "slip", "symmetry", "symmetryPlane"});
    const bool fixedVelocity =
        oneOf(U.type(), {"fixedValue", "noSlip", "rotatingWallVelocity", "movingWallVelocity",
                         "uniformFixedValue", "surfaceNormalFixedValue", "exprFixedValue", "codedFixedValue"});
    if (freePressure && fixedVelocity) return "fixed";
    if (freePressure && oneOf(U.type(), {"slip", "symmetry", "symmetryPlane"})) return "slip";
    if (p.type() == "fixedValue" && oneOf(U.type(), {"zeroGradient", "inletOutlet"})) return "open";
    const word time = U.db().time().timeName();
    FatalErrorInFunction
        << time << "/U and " << time << "/p, boundaryField/" << patch.name() << ": velocity type "
        << U.type() << " with pressure type " << p.type() << " is not supported." << nl
        << "Use fixedValue, noSlip, rotatingWallVelocity or slip with zeroGradient pressure; "
        << "zeroGradient or inletOutlet with fixedValue pressure; "
        << "or a symmetry, symmetryPlane, empty or translational cyclic patch." << exit(FatalError);
    return word::null;
}

inline Layout layoutOf(const volVectorField& U, const volScalarField& p) {
    Layout layout;
    for (int axis = 0; axis < 3; ++axis)
        if (U.mesh().solutionD()[axis] > 0) layout.axes.push_back(axis);
    if (layout.axes.size() < 2)
        FatalErrorInFunction << "constant/polyMesh/boundary: the empty patches leave one direction. "
                             << "The mesh must be two- or three-dimensional." << exit(FatalError);
    forAll(U.boundaryField(), i) layout.roles.push_back(roleOf(U.boundaryField()[i], p.boundaryField()[i]));
    for (const char* role : {"fixed", "open", "slip"})
        forAll(U.boundaryField(), i) if (layout.roles[i] == role) layout.nodeOrder.push_back(i);
    return layout;
}

inline devprop::Mesh meshOf(const volVectorField& U, const Layout& layout) {
    const fvMesh& mesh = U.mesh();
    const surfaceScalarField& weights = mesh.weights();
    const surfaceScalarField& deltas = mesh.nonOrthDeltaCoeffs();
    const surfaceVectorField& skews = mesh.nonOrthCorrectionVectors();
    devprop::Mesh result;
    result.dim = static_cast<int>(layout.axes.size());
    result.cells = mesh.nCells();
    result.volume.assign(mesh.V().begin(), mesh.V().end());
    auto toFace = [&](label face, label cell) { return mesh.faceCentres()[face] - mesh.cellCentres()[cell]; };
    auto add = [&](label face, label neighbour, vector fromNeighbour, vector skew, scalar weight, scalar delta) {
        const label owner = mesh.faceOwner()[face];
        const vector& area = mesh.faceAreas()[face];
        result.faces.push_back({int(owner), int(neighbour), layout.reduce(area), layout.reduce(toFace(face, owner)),
                                layout.reduce(fromNeighbour), layout.reduce(skew), weight, mag(area) * delta, false});
    };
    forAll(mesh.neighbour(), f)
        add(f, mesh.neighbour()[f], toFace(f, mesh.neighbour()[f]), skews[f], weights[f], deltas[f]);
    forAll(mesh.boundary(), i) {
        const auto* cyclic = isA<cyclicFvPatch>(mesh.boundary()[i]);
        if (!cyclic || !cyclic->owner()) continue;
        const fvPatch& other = cyclic->neighbPatch();
        forAll(other, f)
            add(cyclic->start() + f, other.faceCells()[f], toFace(other.start() + f, other.faceCells()[f]),
                skews.boundaryField()[i][f], weights.boundaryField()[i][f], deltas.boundaryField()[i][f]);
    }
    for (label i : layout.nodeOrder) {
        const fvPatch& patch = mesh.boundary()[i];
        const word& role = layout.roles[i];
        forAll(patch, f) {
            add(patch.start() + f, result.nodes(), Zero, Zero, 0, deltas.boundaryField()[i][f]);
            result.faces.back().blocksInflow = U.boundaryField()[i].type() == "inletOutlet";
            ++(role == "fixed" ? result.fixed : role == "open" ? result.open : result.slip);
        }
    }
    return result;
}

template <class Type>
std::vector<Type> onNodes(const GeometricField<Type, fvPatchField, volMesh>& field, const Layout& layout) {
    std::vector<Type> values(field.begin(), field.end());
    for (label i : layout.nodeOrder)
        values.insert(values.end(), field.boundaryField()[i].begin(), field.boundaryField()[i].end());
    return values;
}

// The face values of the case's own convection scheme, limiter included.
inline std::vector<vector> onInnerFaces(const volVectorField& U) {
    const fvMesh& mesh = U.mesh();
    const surfaceScalarField phi("phi", linearInterpolate(U) & mesh.Sf());
    const surfaceVectorField faces(
        fv::convectionScheme<vector>::New(mesh, phi, mesh.divScheme("div(phi,U)"))->interpolate(phi, U));
    std::vector<vector> values(faces.begin(), faces.end());
    forAll(mesh.boundary(), i)
        if (const auto* cyclic = isA<cyclicFvPatch>(mesh.boundary()[i]); cyclic && cyclic->owner())
            values.insert(values.end(), faces.boundaryField()[i].begin(), faces.boundaryField()[i].end());
    return values;
}

template <class FieldType> FieldType readField(const fvMesh& mesh, const word& name, const word& time) {
    return FieldType(IOobject(name, time, mesh, IOobject::MUST_READ, IOobject::NO_WRITE), mesh);
}

inline scalar viscosityOf(const Time& time) {
    const IOdictionary transport(IOobject("transportProperties", time.constant(), time, IOobject::MUST_READ));
    return dimensionedScalar("nu", dimViscosity, transport).value();
}

} // namespace Foam
