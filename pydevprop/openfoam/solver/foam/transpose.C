// Mends the transpose of a temporary tensor field, as in the viscous stress dev2(T(grad(U))).
//
// OpenFOAM transposes a temporary in its own storage, in a loop that declares input and output
// __restrict__. conda-forge's compiler takes that at its word, and overwrites a component before
// it is read. This library is loaded before OpenFOAM's, and hands their function a reference in
// place of the temporary, so that the result gets storage of its own.
//
// It is also loaded into every shell and tool that the user's command starts. So it must link
// none of OpenFOAM's libraries, and use none of their variables.

#include "volFields.H"

#include <dlfcn.h>

namespace Foam
{

using Transpose = tmp<volTensorField> (*)(const tmp<volTensorField>&);

static Transpose openFoamsOwn(const Transpose ours)
{
    Dl_info symbol;
    dladdr(reinterpret_cast<void*>(ours), &symbol);
    return reinterpret_cast<Transpose>(dlsym(RTLD_NEXT, symbol.dli_sname));
}

template<>
tmp<volTensorField> T<fvPatchField, volMesh>(const tmp<volTensorField>& field)
{
    static const Transpose transpose = openFoamsOwn(T<fvPatchField, volMesh>);
    const tmp<volTensorField> reference(*field.get());
    tmp<volTensorField> transposed = transpose(reference);
    field.clear();
    return transposed;
}

}
