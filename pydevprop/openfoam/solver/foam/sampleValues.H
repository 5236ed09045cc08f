// Writes what one patch's condition gives at each of many times.
#pragma once

#include "../core/Npy.hpp"
#include "givenValues.H"
#include "readCase.H"

namespace Foam {

template <class Type>
void sampleGiven(GeometricField<Type, fvPatchField, volMesh>& field, Time& time, const word& patch,
                 const std::string& folder) {
    fvPatchField<Type>& condition = field.boundaryFieldRef()[field.mesh().boundaryMesh().findPatchID(patch, false)];
    const std::vector<int32_t> faces = devprop::readNpy<int32_t>(folder + "/faces.npy");
    std::vector<double> values;
    for (double when : devprop::readNpy<double>(folder + "/times.npy")) {
        visit(time, when);
        const Field<Type> given = givenBy(condition);
        for (int32_t face : faces)
            for (direction c = 0; c < pTraits<Type>::nComponents; ++c) values.push_back(component(given[face], c));
    }
    devprop::writeNpy(folder + "/values.npy", values);
}

inline void sampleValues(volVectorField& U, volScalarField& p, Time& time, const word& name, const word& patch,
                         const std::string& folder) {
    if (name == U.name()) return sampleGiven(U, time, patch, folder);
    if (name == "p") return sampleGiven(p, time, patch, folder);
    auto field = readField<volScalarField>(U.mesh(), name, time.timeName());
    sampleGiven(field, time, patch, folder);
}

} // namespace Foam
