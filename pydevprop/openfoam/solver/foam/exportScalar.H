// Writes a passive scalar's start field, its boundary values and its source for Python to read.
#pragma once

#include "exportCase.H"
#include "fvMatrices.H"
#include "fvOptionList.H"

namespace Foam {

// The key of study.toml that stands for a condition; "none" for a zero gradient, and "" if we have none.
inline word keyOf(const fvPatchScalarField& field) {
    const word type = field.type();
    if (oneOf(type, {"fixedValue", "uniformFixedValue", "exprFixedValue", "codedFixedValue"})) return "value";
    if (oneOf(type, {"fixedGradient", "uniformFixedGradient"})) return "gradient";
    if (oneOf(type, {"inletOutlet", "uniformInletOutlet"})) return "backflow";
    if (oneOf(type, {"zeroGradient", "slip", "symmetry", "symmetryPlane", "cyclic", "wedge", "empty"})) return "none";
    return word::null;
}

// The source of the fvOptions in system/scalarSources, where the scalar is 0, 1 and 2.
inline std::vector<double> sourcesOf(volScalarField& field, Time& time) {
    const IOdictionary entries(IOobject("scalarSources", time.system(), time, IOobject::MUST_READ));
    time.libs().open(fileName("libfvOptions.so"));
    fv::optionList options(field.mesh(), entries);
    auto source = [&](scalar level) {
        field.primitiveFieldRef() = level;
        fvScalarMatrix matrix(options(field));
        options.constrain(matrix);
        const scalarField diagonal = matrix.hasDiag() ? scalarField(matrix.diag()) : scalarField(field.size(), 0);
        return scalarField((diagonal * level - matrix.source()) / field.mesh().V());
    };
    for (const fv::option& option : options)
        if (!oneOf(option.type(), {"scalarSemiImplicitSource", "scalarCodedSource"}))
            throw std::runtime_error("the source " + option.name() + " is of the type " + option.type() + ".");
    std::vector<double> values;
    for (scalar level : {0, 1, 2})
        for (scalar value : source(level)) values.push_back(value);
    const scalarField first = source(1);
    for (scalar later : timesToTry(entries, time)) {
        visit(time, later);
        if (differs(source(1), first)) throw std::runtime_error("its source varies in time.");
    }
    return values;
}

inline void exportScalar(const volVectorField& U, const volScalarField& p, Time& time, const word& name,
                         const std::string& folder) {
    const Layout layout = layoutOf(U, p);
    auto field = readField<volScalarField>(U.mesh(), name, time.timeName());
    std::vector<double> values(field.begin(), field.end());
    Variation variation;
    mkDir(folder);
    std::ofstream out(folder + "/scalar.json");
    out << "{\"keys\": {";
    for (const Piece& piece : layout.nodeOrder) {
        fvPatchScalarField& condition = field.boundaryFieldRef()[piece.patch];
        const word key = keyOf(condition);
        if (key.empty())
            throw std::runtime_error("its condition on " + piece.name + " is of the type " + condition.type() + ".");
        if (key != "none") evaluateGiven(condition, time, variation, [](bool) {});
        const scalarField given = givenBy(condition);
        for (label face : piece.faces) values.push_back(given[face]);
        out << (&piece == layout.nodeOrder.data() ? "" : ", ") << std::quoted(piece.name) << ": " << std::quoted(key);
    }
    out << "}, \"dimensions\": [";
    for (int i = 0; i < dimensionSet::nDimensions; ++i) out << (i ? ", " : "") << field.dimensions().values()[i];
    out << "]";
    exportVariation(out, variation, U.mesh(), folder);
    out << "}\n";
    devprop::finish(out, folder + "/scalar.json");
    devprop::writeNpy(folder + "/values.npy", values);
    if (isFile(time.path() / "system/scalarSources")) devprop::writeNpy(folder + "/sources.npy", sourcesOf(field, time));
}

} // namespace Foam
