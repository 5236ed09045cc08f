// Writes the geometry, the resolved boundary conditions and the fields for Python to read.
#pragma once

#include <iomanip>

#include "../core/Npy.hpp"
#include "../core/Poisson.hpp"
#include "exportRules.H"
#include "findRefCell.H"
#include "givenValues.H"
#include "readCase.H"

namespace Foam {

inline std::vector<double> flat(const std::vector<vector>& values) {
    std::vector<double> result;
    for (const vector& v : values) result.insert(result.end(), v.begin(), v.end());
    return result;
}

inline void exportFaces(const devprop::Mesh& mesh, const std::string& folder) {
    using devprop::Face;
    auto column = [&](const char* name, auto member, auto zero) {
        std::vector<decltype(zero)> values;
        for (const Face& face : mesh.faces) values.push_back(face.*member);
        devprop::writeNpy(folder + name, values);
    };
    auto vectors = [&](const char* name, devprop::Vec Face::*member) {
        std::vector<double> values;
        for (const Face& face : mesh.faces)
            values.insert(values.end(), (face.*member).begin(), (face.*member).begin() + mesh.dim);
        devprop::writeNpy(folder + name, values);
    };
    column("/owner.npy", &Face::owner, int32_t{});
    column("/neighbour.npy", &Face::neighbour, int32_t{});
    column("/weight.npy", &Face::weight, 0.0);
    column("/conductance.npy", &Face::conductance, 0.0);
    vectors("/area.npy", &Face::area);
    vectors("/from_owner.npy", &Face::fromOwner);
    vectors("/from_neighbour.npy", &Face::fromNeighbour);
    vectors("/skew.npy", &Face::skew);
}

inline void writeJson(std::ostream& out, const char* key, const vector& v) {
    out << ", \"" << key << "\": [" << v.x() << ", " << v.y() << ", " << v.z() << "]";
}

// The width of a 2D patch, or the hydraulic diameter of a 3D one [m].
inline scalar widthOf(const Piece& piece, const fvMesh& mesh, const Layout& layout) {
    const polyPatch& patch = mesh.boundaryMesh()[piece.patch];
    const scalar area = sum(scalarField(mesh.boundary()[piece.patch].magSf(), piece.faces));
    if (layout.axes.size() == 2) return area / mesh.bounds().span()[3 - layout.axes[0] - layout.axes[1]];
    labelHashSet onWalls;
    for (const Piece& other : layout.nodeOrder)
        if (other.role == "fixed" && other.patch != piece.patch)
            onWalls.insert(mesh.boundaryMesh()[other.patch].meshPoints());
    scalar rim = 0, wetted = 0;
    for (label e = patch.nInternalEdges(); e < patch.nEdges(); ++e) {
        const edge ends = patch.meshEdge(e);
        rim += ends.mag(mesh.points());
        if (onWalls.found(ends.first()) && onWalls.found(ends.second())) wetted += ends.mag(mesh.points());
    }
    return rim > 0 ? 4 * area / (wetted > 0 ? wetted : rim) : std::sqrt(area);
}

inline void exportPiece(std::ostream& out, const Piece& piece, const volVectorField& velocity,
                        const volScalarField& pressure, const Layout& layout) {
    const fvPatchVectorField& U = velocity.boundaryField()[piece.patch];
    out << "{\"name\": " << std::quoted(piece.name) << ", \"role\": " << std::quoted(piece.role)
        << ", \"size\": " << piece.faces.size() << ", \"mesh_type\": " << std::quoted(U.patch().type())
        << ", \"velocity_type\": " << std::quoted(U.type())
        << ", \"pressure_type\": " << std::quoted(pressure.boundaryField()[piece.patch].type());
    if (oneOf(piece.role, {"fixed", "open"})) out << ", \"width\": " << widthOf(piece, velocity.mesh(), layout);
    if (U.type() == "rotatingWallVelocity") {
        writeJson(out, "origin", entriesOf(U).get<vector>("origin"));
        writeJson(out, "axis", entriesOf(U).get<vector>("axis"));
    }
    if (piece.role == "open" && fixesInflow(U)) {
        const vectorField values = inflowValues(U);
        if (max(mag(values - values[0])) > 1e-9 * max(mag(values)))
            refuse(U.patch(), "the velocity of backflow differs from face to face. Make it uniform.");
        writeJson(out, "backflow", values[0]);
    }
    if (piece.role == "coupled") writeList(out << ", \"turn\": ", turnOf(U.patch()));
    if (const auto* cyclic = isA<cyclicFvPatch>(U.patch())) {
        out << ", \"partner\": " << std::quoted(cyclic->neighbPatch().name());
    }
    if (piece.role != "empty") exportRule(out, U, pressure.boundaryField()[piece.patch]);
    if (piece.farField) {
        out << ", \"far_field\": " << std::quoted(U.patch().name()) << ", \"faces\": [";
        forAll(piece.faces, i) out << (i ? ", " : "") << piece.faces[i];
        out << "]";
    }
    out << "}";
}

// Where pisoFoam pins a pressure that no patch fixes; otherwise -1.
inline label referenceCellOf(const volScalarField& p) {
    const dictionary piso = p.mesh().solutionDict().subOrEmptyDict(p.name() == "p" ? "PISO" : "PIMPLE");
    label cell = -1;
    scalar value = 0;
    // The keys are named after p, even where the solver's own field is p_rgh.
    if (piso.found("pRefCell") || piso.found("pRefPoint")) setRefCell(volScalarField("p", p), p, piso, cell, value);
    return cell;
}

// The mesh alone, which serves before there are fields: its cell centres, and the names of its patches and groups.
inline void exportGeometry(const fvMesh& mesh, const std::string& folder) {
    mkDir(folder);
    devprop::writeNpy(folder + "/centres.npy", flat({mesh.C().begin(), mesh.C().end()}));
    std::ofstream out(folder + "/names.txt");
    for (const polyPatch& patch : mesh.boundaryMesh()) {
        if (patch.size() == 0) continue;
        out << patch.name() << "\n";
        for (const word& group : patch.inGroups()) out << group << "\n";
    }
    devprop::finish(out, folder + "/names.txt");
}

inline void exportVariation(std::ostream& out, const Variation& variation, const fvMesh& mesh,
                            const std::string& folder) {
    devprop::writeNpy(folder + "/turns.npy", std::vector<double>(variation.times.begin(), variation.times.end()));
    const labelList patches = variation.patches.sortedToc();
    out << ", \"end_time\": " << mesh.time().endTime().value() << ", \"varying\": [";
    forAll(patches, i) out << (i ? ", " : "") << std::quoted(mesh.boundary()[patches[i]].name());
    out << "]";
}

inline void exportCase(volVectorField& U, volScalarField& p, Time& time, const std::string& folder) {
    const Layout layout = layoutOf(U, p);
    const devprop::Mesh mesh = meshOf(U, p, layout);
    const Variation variation = setGivenValues(U, p, time, layout);
    mkDir(folder);
    exportFaces(mesh, folder);
    devprop::writeNpy(folder + "/volume.npy", mesh.volume);
    devprop::writeNpy(folder + "/order.npy", devprop::eliminationOrder(mesh));
    devprop::writeNpy(folder + "/position.npy", flat(onNodes(U.mesh().C(), layout)));
    devprop::writeNpy(folder + "/velocity.npy", flat(onNodes(U, layout)));
    const std::vector<scalar> pressure = onNodes(p, layout);
    devprop::writeNpy(folder + "/pressure.npy", std::vector<double>(pressure.begin(), pressure.end()));

    std::ofstream out(folder + "/case.json");
    out << std::setprecision(17) << "{\"time_step\": " << time.deltaTValue()
        << ", \"reference_cell\": " << referenceCellOf(p) << ", \"axes\": [";
    for (size_t a = 0; a < layout.axes.size(); ++a) out << (a ? ", " : "") << layout.axes[a];
    out << "], \"patches\": [";
    for (size_t i = 0; i < layout.pieces.size(); ++i)
        exportPiece(out << (i ? ",\n" : "\n"), layout.pieces[i], U, p, layout);
    out << "]";
    exportVariation(out, variation, U.mesh(), folder);
    out << "}\n";
    devprop::finish(out, folder + "/case.json");
}

} // namespace Foam
