// Resolves what the sources and zones in system/selections refer to: cells, axes, points, patches and curves.
#pragma once

#include "coordinateSystem.H"
#include "exportCase.H"
#include "fvMatrices.H"
#include "fvOptionList.H"

namespace Foam {

// OpenFOAM's own sources know every way to select cells, so one of those marks them.
inline std::vector<int32_t> selectedCells(const fvMesh& mesh, const word& name, dictionary source) {
    source.merge(dictionary(IStringStream("type scalarSemiImplicitSource; volumeMode specific; sources { mark (1 0); }")()));
    dictionary sources;
    sources.add(name, source);
    volScalarField mark(IOobject("mark", mesh.time().timeName(), mesh), mesh, dimensionedScalar(dimless, 0));
    const fvScalarMatrix marked(fv::optionList(mesh, sources)(mark));
    std::vector<int32_t> cells;
    forAll(marked.source(), cell) if (marked.source()[cell] != 0) cells.push_back(cell);
    return cells;
}

inline void exportSelection(const fvMesh& mesh, const word& name, const dictionary& entries, const std::string& prefix) {
    const std::vector<int32_t> cells = selectedCells(mesh, name, entries.subDict("cells"));
    devprop::writeNpy(prefix + "cells.npy", cells);
    if (entries.found("coordinateSystem")) {
        const auto system = coordinateSystem::New(mesh, entries, "coordinateSystem");
        std::vector<double> axes;
        for (int32_t cell : cells) {
            const tensor toGlobal = system->R(mesh.C()[cell]);
            axes.insert(axes.end(), toGlobal.begin(), toGlobal.end());
            if (system->uniform()) break;
        }
        devprop::writeNpy(prefix + "axes.npy", axes);
    }
    if (entries.found("points")) {
        std::set<int32_t> found;
        for (const point& place : entries.get<pointField>("points")) found.insert(mesh.findCell(place));
        found.erase(-1);
        devprop::writeNpy(prefix + "points.npy", std::vector<int32_t>(found.begin(), found.end()));
    }
    if (entries.found("patches")) {
        std::vector<int32_t> isChosen(mesh.boundary().size());
        for (label patch : mesh.boundaryMesh().indices(entries.get<wordRes>("patches"))) isChosen[patch] = 1;
        std::ofstream out(prefix + "patches.txt");
        forAll(mesh.boundary(), patch) if (isChosen[patch]) out << mesh.boundary()[patch].name() << "\n";
        devprop::finish(out, prefix + "patches.txt");
    }
    for (const word& key : entries.getOrDefault<wordList>("curves", {})) {
        Curve curve = curveOf(key, entries);
        curve.x.insert(curve.x.end(), curve.y.begin(), curve.y.end());
        devprop::writeNpy(prefix + key + ".npy", curve.x);
    }
}

// The files of each begin with its number.
inline void exportSelections(const fvMesh& mesh, Time& time, const std::string& folder) {
    time.libs().open(fileName("libfvOptions.so"));
    const IOdictionary selections(IOobject("selections", time.system(), time, IOobject::MUST_READ));
    mkDir(folder);
    int number = 0;
    for (const entry& each : selections)
        exportSelection(mesh, each.dict().get<word>("name"), each.dict(), folder + "/" + std::to_string(number++) + ".");
}

} // namespace Foam
