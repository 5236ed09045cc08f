// Writes boundary conditions as plain text, with includes, macros and binary data resolved.
#pragma once

#include "OFstream.H"
#include "PtrList.H"
#include "fixedValueFvPatchFields.H"
#include "givenValues.H"
#include "localIOdictionary.H"
#include "readCase.H"

namespace Foam {

constexpr int textDigits = 15; // with more, 0.1 would read 0.10000000000000001

inline void requireWritten(OFstream& out) {
    out.flush();
    if (!out.good()) throw std::runtime_error("cannot write " + out.name());
}

// A field's boundaryField under the keys that its file uses. This needs no mesh.
inline void exportEntries(const Time& time, const word& name, const fileName& folder) {
    IOobject file(name, time.timeName(), time, IOobject::MUST_READ);
    file.typeHeaderOk<volScalarField>(false); // reads the header, whatever its class
    const dictionary entries(localIOdictionary::readContents(file, file.headerClassName()));
    mkDir(folder);
    OFstream out(folder / name);
    out.precision(textDigits);
    entries.subDict("boundaryField").write(out, false);
    requireWritten(out);
}

// Whether all that a condition does is to give values, in another way than by listing them.
inline bool computesValues(const fvPatchScalarField& condition) {
    const word type = condition.type();
    if (type == "uniformInletOutlet") return true;
    return isA<fixedValueFvPatchScalarField>(condition) && type != "fixedValue" && !type.contains("WallFunction");
}

// Scales the values directly, since a fixed value ignores assignments.
template <class Type> void scaleBy(GeometricField<Type, fvPatchField, volMesh>& field, scalar factor) {
    field.primitiveFieldRef() *= factor;
    for (Field<Type>& values : field.boundaryFieldRef()) values *= factor;
}

// The fields of a turbulence model.
class ModelFields {
  public:
    ModelFields(volVectorField& U, Time& time, const wordList& names) : U_(U), time_(time) {
        for (const word& name : names) {
            const IOobject file(name, time.timeName(), U.mesh(), IOobject::MUST_READ, IOobject::NO_WRITE);
            fields_.push_back(new volScalarField(file, U.mesh()));
        }
    }

    // Each field has an entry for each patch, by its name. varying.txt lists those that vary in time.
    void write(const fileName& folder) {
        mkDir(folder);
        OFstream varying(folder / "varying.txt");
        for (volScalarField& field : fields_) {
            OFstream out(folder / field.name());
            out.precision(textDigits);
            field.internalField().writeData(out, "internalField");
            out.beginBlock("boundaryField");
            for (fvPatchScalarField& condition : field.boundaryFieldRef()) {
                out.beginBlock(condition.patch().name());
                if (writeCondition(condition, out)) varying << field.name() << " " << condition.patch().name() << nl;
                out.endBlock();
            }
            out.endBlock();
            requireWritten(out);
        }
        requireWritten(varying);
    }

  private:
    volVectorField& U_;
    Time& time_;
    PtrList<volScalarField> fields_;

    void scaleFlow(scalar factor) {
        scaleBy(U_, factor);
        for (volScalarField& field : fields_) scaleBy(field, factor);
    }

    bool followsFlow(fvPatchScalarField& condition, const scalarField& given) {
        scaleFlow(2);
        const bool follows = differs(givenBy(condition), given);
        scaleFlow(0.5);
        return follows;
    }

    // Values that depend on neither the time nor the flow are listed, so that they can be scaled with an
    // inlet's speed. Returns whether they vary in time.
    bool writeCondition(fvPatchScalarField& condition, Ostream& out) {
        if (condition.empty() || !computesValues(condition)) {
            condition.write(out);
            return false;
        }
        const dictionary own = entriesOf(condition);
        Variation variation;
        scalarField given;
        try {
            given = givenBy(condition);
        } catch (const std::runtime_error&) { // it asks for what only a run has, such as the model itself
            own.write(out, false);
            return false;
        }
        evaluateGiven(condition, time_, variation, [](bool) {});
        if (variation.patches.size() || followsFlow(condition, given)) {
            own.write(out, false);
            return variation.patches.size();
        }
        const bool fixed = isA<fixedValueFvPatchScalarField>(condition);
        out.writeEntry("type", word(fixed ? "fixedValue" : "inletOutlet"));
        if (!fixed) given.writeEntry("inletValue", out);
        given.writeEntry("value", out);
        return false;
    }
};

} // namespace Foam
