// Turns an OpenFOAM case into the core's arrays.
#pragma once

#include "boundaries.H"
#include "convectionScheme.H"
#include "fvMesh.H"
#include "linear.H"
#include "surfaceFields.H"
#include "volFields.H"

namespace Foam {

// The rotation that takes a vector from beyond a wedge or a rotational cyclic patch to its own side.
inline tensor turnOf(const fvPatch& patch) {
    if (const auto* wedge = isA<wedgeFvPatch>(patch)) return wedge->cellT();
    return refCast<const cyclicFvPatch>(patch).forwardT()[0];
}

inline devprop::Mesh meshOf(const volVectorField& U, const volScalarField& p, const Layout& layout) {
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
                                layout.reduce(fromNeighbour), layout.reduce(skew), weight, mag(area) * delta, {}});
    };
    forAll(mesh.neighbour(), f)
        add(f, mesh.neighbour()[f], toFace(f, mesh.neighbour()[f]), skews[f], weights[f], deltas[f]);
    forAll(mesh.boundary(), i) {
        const auto* cyclic = isA<cyclicFvPatch>(mesh.boundary()[i]);
        if (!cyclic || !cyclic->owner() || !cyclic->parallel()) continue;
        const fvPatch& other = cyclic->neighbPatch();
        forAll(other, f)
            add(cyclic->start() + f, other.faceCells()[f], toFace(other.start() + f, other.faceCells()[f]),
                skews.boundaryField()[i][f], weights.boundaryField()[i][f], deltas.boundaryField()[i][f]);
    }
    // The node of a coupled face is the cell beyond it, turned to this side. The core propagates on no such mesh.
    auto addCoupled = [&](const fvPatch& patch) {
        const label i = patch.index();
        const auto* cyclic = isA<cyclicFvPatch>(patch);
        forAll(patch, f) {
            const label face = patch.start() + f;
            if (cyclic) {
                const fvPatch& other = cyclic->neighbPatch();
                add(face, result.nodes(), turnOf(patch) & toFace(other.start() + f, other.faceCells()[f]),
                    skews.boundaryField()[i][f], weights.boundaryField()[i][f], deltas.boundaryField()[i][f]);
            } else {
                add(face, result.nodes(), -toFace(face, patch.faceCells()[f]), Zero, 0.5, deltas.boundaryField()[i][f] / 2);
            }
            ++result.slip;
        }
    };
    for (const Piece& piece : layout.nodeOrder) {
        const fvPatchVectorField& field = U.boundaryField()[piece.patch];
        if (piece.role == "coupled") {
            addCoupled(field.patch());
            continue;
        }
        devprop::Backflow backflow;
        backflow.losesPressure = p.boundaryField()[piece.patch].type() == "totalPressure";
        if (piece.role == "open" && fixesInflow(field)) {
            backflow.kind = devprop::Backflow::given;
            backflow.value = layout.reduce(average(inflowValues(field)));
        } else if (field.type() == "pressureInletOutletVelocity") {
            backflow.kind = devprop::Backflow::normal;
        }
        for (label f : piece.faces) {
            add(field.patch().start() + f, result.nodes(), Zero, Zero, 0, deltas.boundaryField()[piece.patch][f]);
            result.faces.back().backflow = backflow;
            ++(piece.role == "fixed" ? result.fixed : piece.role == "open" ? result.open : result.slip);
        }
    }
    return result;
}

template <class Type>
std::vector<Type> onNodes(const GeometricField<Type, fvPatchField, volMesh>& field, const Layout& layout) {
    std::vector<Type> values(field.begin(), field.end());
    for (const Piece& piece : layout.nodeOrder)
        for (label f : piece.faces) values.push_back(field.boundaryField()[piece.patch][f]);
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
