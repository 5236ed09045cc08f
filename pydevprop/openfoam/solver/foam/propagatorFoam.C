// Propagates deviations from the flow in a case's time folders. See docs/solver.md.
#include "../core/Job.hpp"
#include "argList.H"
#include "exportConditions.H"
#include "exportLengths.H"
#include "exportScalar.H"
#include "exportSelections.H"
#include "sampleValues.H"
#include "timeSelector.H"

using namespace Foam;

static devprop::Job jobOf(const argList& args, const Time& time) {
    const word name = args.getOrDefault<word>("job", "propagatorDict");
    const IOdictionary dict(IOobject(name, time.system(), time, IOobject::MUST_READ));
    devprop::Job job;
    job.sources = dict.get<word>("sources");
    job.input = time.path() / dict.getOrDefault<fileName>("input", "input.npy");
    job.output = time.path() / dict.getOrDefault<fileName>("output", "kernel");
    job.first = dict.getOrDefault<label>("first", 0);
    job.last = dict.getOrDefault<label>("last", -1);
    job.steps = dict.getOrDefault<label>("steps", 0);
    job.cutoff = dict.getOrDefault<scalar>("cutoff", 0);
    job.renumber = dict.getOrDefault("renumber", true);
    job.nu = viscosityOf(time);
    return job;
}

static devprop::Series seriesOf(const fvMesh& mesh, const instantList& times, const Layout& layout) {
    const scalar span = times.last().value() - times.first().value();
    devprop::Series series;
    forAll(times, i) {
        const scalar fraction = (times[i].value() - times.first().value()) / max(span, VSMALL);
        if (times.size() < 2 || mag(fraction * (times.size() - 1) - i) > 1e-3)
            FatalErrorInFunction << "The case needs two or more evenly spaced time folders." << exit(FatalError);
        series.emplace_back();
        const auto U = readField<volVectorField>(mesh, "U", times[i].name());
        for (const auto& values : {onNodes(U, layout), onInnerFaces(U)})
            for (const vector& value : values) series.back().push_back(layout.reduce(value));
        if (!isFile(mesh.time().path() / times[i].name() / "nut")) continue;
        for (scalar value : onNodes(readField<volScalarField>(mesh, "nut", times[i].name()), layout))
            series.back().push_back({value, 0, 0});
    }
    return series;
}

// A buoyant case has an expansion coefficient, and states its conditions for p_rgh.
static word pressureName(const Time& time) {
    const IOdictionary transport(IOobject("transportProperties", time.constant(), time, IOobject::READ_IF_PRESENT));
    const bool hasField = isFile(time.timePath() / "p_rgh");
    return transport.found("beta") && hasField ? "p_rgh" : "p";
}

int main(int argc, char* argv[]) {
    argList::addNote("Propagator of the linearised Navier-Stokes equations over a case's time folders");
    argList::noParallel();
    argList::noFunctionObjects();
    argList::addOption("job", "name", "The dictionary in system/ to follow (default: propagatorDict)");
    argList::addOption("export", "folder", "Only write the mesh and the first time's fields as NumPy files");
    argList::addOption("model", "names", "With -export, also write these fields of a turbulence model as text");
    argList::addOption("lengths", "folder", "Only write the wall distances and filter widths of the turbulence model");
    argList::addOption("entries", "folder", "Only write the boundaryField of -field as text");
    argList::addOption("geometry", "folder", "Only write the cell centres and the patches' names");
    argList::addOption("select", "folder", "Only write the cells and the rest that system/selections names");
    argList::addOption("sample", "folder", "Only write the values of -field on -patch at the folder's times");
    argList::addOption("field", "name", "The field to sample, or the passive scalar to export");
    argList::addOption("patch", "name", "The patch to sample");
    timeSelector::addOptions(false, false);
    const argList args(argc, argv);
    Time time(Time::controlDictName, args, false, false);
    const bool meshOnly = args.found("geometry");
    const instantList times = meshOnly ? instantList(1, instant(0, time.constant())) : timeSelector::select0(time, args);
    time.setTime(times.first(), 0);
    try {
        if (args.found("entries")) {
            exportEntries(time, args.get<word>("field"), time.path() / args.get<fileName>("entries"));
            return 0;
        }
        const fvMesh mesh(IOobject(polyMesh::defaultRegion, time.timeName(), time, IOobject::MUST_READ));
        if (meshOnly) {
            exportGeometry(mesh, time.path() / args.get<fileName>("geometry"));
            return 0;
        }
        if (args.found("select")) {
            exportSelections(mesh, time, time.path() / args.get<fileName>("select"));
            return 0;
        }
        auto U = readField<volVectorField>(mesh, "U", time.timeName());
        auto p = readField<volScalarField>(mesh, pressureName(time), time.timeName());
        if (args.found("lengths")) {
            exportLengths(U, p, time.path() / args.get<fileName>("lengths"));
            return 0;
        }
        if (args.found("export") || args.found("sample")) {
            const surfaceScalarField phi("phi", linearInterpolate(U) & mesh.Sf()); // conditions may look it up
            const word field = args.getOrDefault<word>("field", "");
            const fileName folder = time.path() / args.get<fileName>(args.found("sample") ? "sample" : "export");
            if (args.found("sample")) sampleValues(U, p, time, field, args["patch"], folder);
            else if (field.empty()) exportCase(U, p, time, folder);
            else exportScalar(U, p, time, field, folder);
            if (args.found("model")) ModelFields(U, time, args.getList<word>("model")).write(folder / "model");
            return 0;
        }
        const Layout layout = layoutOf(U, p);
        devprop::Job job = jobOf(args, time);
        job.duration = times.last().value() - times.first().value();
        mkDir(job.output);
        devprop::propagate(meshOf(U, p, layout), seriesOf(mesh, times, layout), job);
    } catch (const std::exception& error) {
        FatalErrorInFunction << error.what() << exit(FatalError);
    }
    return 0;
}
