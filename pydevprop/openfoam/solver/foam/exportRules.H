// Writes, as JSON, the entries of the boundary conditions whose values follow from the flow.
#pragma once

#include <iomanip>

#include "curves.H"
#include "mappedPatchBase.H"

namespace Foam {

inline scalar constantOf(const word& key, const dictionary& entries, const fvPatch& patch) {
    const auto function = Function1<scalar>::New(key, entries);
    if (!function->constant()) refuse(patch, "its " + key + " varies in time. Give a number.");
    return function->value(0);
}

// Pressure against the flow rate, or against the velocity.
inline Curve fanCurveOf(const word& key, const dictionary& entries, const fvPatch& patch) {
    Curve curve = curveOf(key, entries);
    if (curve.x.empty()) refuse(patch, "its " + key + " has no values. Give a table or a polynomial.");
    if (!entries.getOrDefault("nonDimensional", false) && entries.getOrDefault<word>("mode", "") != "nonDimensional")
        return curve;
    const scalar pi = constant::mathematical::pi;
    const scalar rpm = constantOf("rpm", entries, patch), diameter = constantOf("dm", entries, patch);
    for (double& flow : curve.x) flow *= pow3(pi * diameter) * rpm / 120;
    for (double& rise : curve.y) rise *= pow4(pi) * sqr(rpm * diameter) / 1800;
    return curve;
}

inline void writeJump(std::ostream& out, const fvPatchScalarField& p) {
    const dictionary entries = entriesOf(p);
    if (p.type() == "porousBafflePressure") {
        out << "\"D\": " << constantOf("D", entries, p.patch()) << ", \"I\": " << constantOf("I", entries, p.patch())
            << ", \"length\": " << entries.get<scalar>("length")
            << ", \"uniformJump\": " << entries.getOrDefault("uniformJump", false);
        return;
    }
    const word mode = entries.getOrDefault<word>("mode", "velocity");
    out << "\"mode\": " << std::quoted(mode == "nonDimensional" ? "volumeFlowRate" : mode.c_str());
    if (p.type() == "fan") {
        Curve curve = fanCurveOf("jumpTable", entries, p.patch());
        for (double& rise : curve.y) rise = max(rise, entries.getOrDefault<scalar>("minJump", rise));
        return writeCurve(out, "curve", curve);
    }
    const scalarField jump("jump", entries, p.size());
    if (max(jump) != min(jump)) refuse(p.patch(), "its jump differs from face to face. Make it uniform.");
    writeCurve(out, "curve", Curve{{0, 1}, {jump[0], jump[0]}});
}

// The cell, or that of the face, from which each face of a mapped inlet takes its velocity.
inline void writeSamples(std::ostream& out, const fvPatchVectorField& U) {
    const dictionary entries = entriesOf(U);
    const auto& mapper = refCast<const mappedPatchBase>(U.patch().patch());
    const fvMesh& mesh = U.patch().boundaryMesh().mesh();
    const bool fromCells = mapper.mode() == mappedPatchBase::NEARESTCELL;
    if (!mapper.sameRegion() || !(fromCells || mapper.mode() == mappedPatchBase::NEARESTPATCHFACE) ||
        entries.getOrDefault<word>("field", "U") != "U" || !entries.getOrDefault("setAverage", false) ||
        entries.getOrDefault<word>("interpolationScheme", "cell") != "cell")
        refuse(U.patch(), "a mapped inlet needs setAverage, the interpolationScheme cell, and the sampleMode "
                          "nearestCell or nearestPatchFace on its own mesh and field. Set those.");
    labelList cells(fromCells ? identity(mesh.nCells()) : labelList(mapper.samplePolyPatch().faceCells()));
    mapper.distribute(cells);
    writeList(out << "\"cells\": ", cells);
}

inline void exportRule(std::ostream& out, const fvPatchVectorField& U, const fvPatchScalarField& p) {
    const auto* cyclic = isA<cyclicFvPatch>(U.patch());
    out << ", \"rule\": {";
    if (cyclic && cyclic->owner() && hasJump(p)) {
        writeJump(out, p);
    } else if (p.type() == "fanPressure") {
        out << "\"direction\": " << std::quoted(entriesOf(p).get<word>("direction"));
        writeCurve(out, "curve", fanCurveOf("fanCurve", entriesOf(p), p.patch()));
    } else if (U.type() == "mapped") {
        writeSamples(out, U);
    } else if (U.type() == "turbulentInlet") {
        out << "\"alpha\": " << entriesOf(U).getOrDefault<scalar>("alpha", 0.1) << ", \"fluctuationScale\": ";
        writeList(out, entriesOf(U).get<vector>("fluctuationScale"));
    } else if (U.type() == "advective" && entriesOf(U).found("lInf")) {
        out << "\"lInf\": " << entriesOf(U).get<scalar>("lInf") << ", \"fieldInf\": ";
        writeList(out, entriesOf(U).get<vector>("fieldInf"));
    } else if (oneOf(p.type(), {"freestreamPressure", "outletInlet"})) {
        const word key = p.type() == "outletInlet" ? "outletValue" : "freestreamValue";
        out << "\"pressure\": " << average(scalarField(key, entriesOf(p), p.size()));
    }
    out << "}";
}

} // namespace Foam
