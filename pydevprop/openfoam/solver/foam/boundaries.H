// The role that each boundary face plays for a deviation. Refuses what the method cannot handle.
#pragma once

#include <algorithm>
#include <map>
#include <vector>

#include "../core/Mesh.hpp"
#include "cyclicFvPatch.H"
#include "volFields.H"
#include "wedgeFvPatch.H"

namespace Foam {

// A patch, or the part of a far-field patch where the stream enters or leaves.
struct Piece {
    label patch;
    word name;
    word role; // fixed, open, slip, coupled, cyclic or empty
    labelList faces;
    bool farField = false;
};

struct Layout {
    std::vector<int> axes;        // the solved directions
    std::vector<Piece> pieces;    // in the mesh's order
    std::vector<Piece> nodeOrder; // those that hold nodes

    devprop::Vec reduce(const vector& v) const {
        devprop::Vec result{};
        for (size_t a = 0; a < axes.size(); ++a) result[a] = v[axes[a]];
        return result;
    }
};

inline bool oneOf(const word& type, std::initializer_list<const char*> names) {
    return std::any_of(names.begin(), names.end(), [&](const char* name) { return type == name; });
}

// A condition's entries, as it would write them.
template <class Type> dictionary entriesOf(const fvPatchField<Type>& field) {
    OStringStream text;
    text.precision(17);
    field.write(text);
    IStringStream stream(text.str());
    return dictionary(stream);
}

inline bool fixesInflow(const fvPatchVectorField& U) {
    return oneOf(U.type(), {"inletOutlet", "freestream", "freestreamVelocity"});
}

inline vectorField inflowValues(const fvPatchVectorField& U) {
    return vectorField(U.type() == "inletOutlet" ? "inletValue" : "freestreamValue", entriesOf(U), U.size());
}

inline bool fixesTotalPressure(const fvPatchScalarField& p) {
    return oneOf(p.type(), {"totalPressure", "uniformTotalPressure", "fanPressure"});
}

inline bool fixesStaticPressure(const fvPatchScalarField& p) {
    return oneOf(p.type(), {"fixedValue", "uniformFixedValue", "exprFixedValue", "codedFixedValue",
                            "timeVaryingMappedFixedValue"});
}

inline bool hasJump(const fvPatchScalarField& p) { return oneOf(p.type(), {"fan", "fixedJump", "porousBafflePressure"}); }

inline void refuse(const fvPatch& patch, const std::string& why) {
    const word time = patch.boundaryMesh().mesh().time().timeName();
    FatalErrorInFunction << time << "/U and " << time << "/p, boundaryField/" << patch.name() << ": "
                         << why.c_str() << exit(FatalError);
}

// "far" is a patch on which the direction of the stream decides between fixed and open. Empty if unsupported.
inline word roleOf(const fvPatchVectorField& U, const fvPatchScalarField& p, bool pressureFloats) {
    const fvPatch& patch = U.patch();
    if (patch.size() == 0) return "empty";
    const auto* cyclic = isA<cyclicFvPatch>(patch);
    if (cyclic && U.type() == "cyclic" && p.type() == "cyclic") return cyclic->parallel() ? "cyclic" : "coupled";
    if (cyclic && U.type() == "cyclic" && hasJump(p) && cyclic->parallel()) return "cyclic";
    if (U.type() == "wedge" && p.type() == "wedge") return "coupled";
    const bool freePressure =
        oneOf(p.type(), {"zeroGradient", "fixedFluxPressure", "slip", "symmetry", "symmetryPlane"});
    const bool fixedVelocity =
        oneOf(U.type(), {"fixedValue", "noSlip", "rotatingWallVelocity", "translatingWallVelocity",
                         "movingWallVelocity", "uniformFixedValue", "surfaceNormalFixedValue",
                         "uniformNormalFixedValue", "flowRateInletVelocity", "exprFixedValue", "codedFixedValue",
                         "timeVaryingMappedFixedValue", "flowRateOutletVelocity", "mapped", "turbulentInlet"});
    const bool freeVelocity = fixesInflow(U) || oneOf(U.type(), {"zeroGradient", "pressureInletOutletVelocity"});
    const bool floats = pressureFloats && p.type() == "zeroGradient";
    if (freePressure && fixedVelocity) return "fixed";
    if (freePressure && oneOf(U.type(), {"slip", "symmetry", "symmetryPlane"})) return "slip";
    if (fixesInflow(U) && (floats || oneOf(p.type(), {"freestreamPressure", "outletInlet"}))) return "far";
    const bool fixesPressure = fixesStaticPressure(p) || fixesTotalPressure(p);
    if (freeVelocity && (floats || fixesPressure)) return "open";
    if (U.type() == "pressureInletVelocity" && fixesPressure) return "open";
    if (U.type() == "advective" && fixesStaticPressure(p)) return "open";
    return word::null;
}

// Names every patch that has no role, with a line for each pair of types.
inline void requireRoles(const volVectorField& U, const volScalarField& p) {
    std::map<std::string, std::string> patches;
    forAll(U.boundaryField(), i) {
        const fvPatchVectorField& field = U.boundaryField()[i];
        if (!roleOf(field, p.boundaryField()[i], p.needReference()).empty()) continue;
        const auto* cyclic = isA<cyclicFvPatch>(field.patch());
        std::string& names = patches["velocity type " + field.type() + " with pressure type " + p.boundaryField()[i].type() +
                                     (cyclic && !cyclic->parallel() ? ", turned by an angle," : "")];
        names += (names.empty() ? "" : ", ") + field.patch().name();
    }
    if (patches.empty()) return;
    const std::string time = U.time().timeName();
    std::string text;
    for (const auto& [types, names] : patches)
        text += time + "/U and " + time + "/" + p.name() + ", boundaryField/" + names + ": " + types + " is not supported.\n";
    FatalErrorInFunction << text.c_str()
                         << "If one gives the same flow, use a fixed or slip velocity with zeroGradient pressure; zeroGradient, "
                         << "inletOutlet or pressureInletOutletVelocity with fixedValue or totalPressure; freestream conditions; "
                         << "or a symmetry, empty, wedge or cyclic patch." << exit(FatalError);
}

// A segment's case lists the entering faces, so that every reference has those of the user's case.
inline std::vector<Piece> splitFarField(const fvPatchVectorField& U) {
    const fvPatch& patch = U.patch();
    const Time& time = U.db().time();
    const IOdictionary given(IOobject("inflowFaces", time.constant(), time, IOobject::READ_IF_PRESENT));
    labelHashSet entering(given.getOrDefault<labelList>(patch.name(), {}));
    if (!given.found(patch.name())) {
        const vectorField stream = inflowValues(U), normal(patch.nf());
        forAll(patch, f) if ((stream[f] & normal[f]) < -0.3 * mag(stream[f])) entering.insert(f);
    }
    Piece in{patch.index(), patch.name(), "fixed", entering.sortedToc(), true};
    Piece out{patch.index(), entering.size() ? word(patch.name() + "_outflow") : patch.name(), "open", {}, true};
    forAll(patch, f) if (!entering.found(f)) out.faces.push_back(f);
    std::vector<Piece> pieces;
    for (const Piece& piece : {in, out})
        if (piece.faces.size()) pieces.push_back(piece);
    return pieces;
}

inline Layout layoutOf(const volVectorField& U, const volScalarField& p) {
    Layout layout;
    for (int axis = 0; axis < 3; ++axis)
        if (U.mesh().solutionD()[axis] > 0) layout.axes.push_back(axis);
    if (layout.axes.size() < 2)
        FatalErrorInFunction << "constant/polyMesh/boundary: the empty patches leave one direction. "
                             << "The mesh must be two- or three-dimensional." << exit(FatalError);
    requireRoles(U, p);
    forAll(U.boundaryField(), i) {
        const fvPatchVectorField& field = U.boundaryField()[i];
        const word role = roleOf(field, p.boundaryField()[i], p.needReference());
        if (role == "far")
            for (const Piece& piece : splitFarField(field)) layout.pieces.push_back(piece);
        else
            layout.pieces.push_back({i, field.patch().name(), role, identity(field.size())});
    }
    for (const char* role : {"fixed", "open", "slip", "coupled"})
        for (const Piece& piece : layout.pieces)
            if (piece.role == role) layout.nodeOrder.push_back(piece);
    return layout;
}

} // namespace Foam
