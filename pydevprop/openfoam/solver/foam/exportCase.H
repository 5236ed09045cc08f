// Writes the geometry, the resolved boundary conditions and the fields for Python to read.
#pragma once

#include <iomanip>

#include "../core/Npy.hpp"
#include "../core/Poisson.hpp"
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

inline void exportPatch(std::ostream& out, const fvPatchVectorField& U, const word& role) {
    out << "{\"name\": " << std::quoted(U.patch().name()) << ", \"role\": " << std::quoted(role)
        << ", \"size\": " << U.size() << ", \"mesh_type\": " << std::quoted(U.patch().type())
        << ", \"velocity_type\": " << std::quoted(U.type());
    OStringStream text;
    text.precision(17);
    U.write(text);
    IStringStream stream(text.str());
    const dictionary entries(stream);
    if (U.type() == "rotatingWallVelocity") {
        writeJson(out, "origin", entries.get<vector>("origin"));
        writeJson(out, "axis", entries.get<vector>("axis"));
    }
    if (U.type() == "inletOutlet" && U.size() > 0)
        writeJson(out, "backflow", average(vectorField("inletValue", entries, U.size())));
    out << "}";
}

// A stored value may be stale, and a formula may depend on the time.
inline void evaluateFixed(fvPatchVectorField& U, Time& time) {
    const scalar start = time.value();
    const label index = time.timeIndex();
    U.evaluate();
    const vectorField first(U);
    for (label steps : {1, 37, 1013, 100003}) {
        time.setTime(start + steps * time.deltaTValue(), index + steps);
        U.evaluate();
        time.setTime(start, index);
        if (max(mag(U - first)) > 1e-9 * max(mag(first)))
            FatalErrorInFunction << time.timeName() << "/U, boundaryField/" << U.patch().name()
                                 << ": the value varies in time. Make it constant here, and put the "
                                 << "variation into a condition of study.toml." << exit(FatalError);
    }
}

inline void exportCase(volVectorField& U, const volScalarField& p, Time& time, const std::string& folder) {
    const Layout layout = layoutOf(U, p);
    const devprop::Mesh mesh = meshOf(U, layout);
    forAll(U.boundaryField(), i)
        if (layout.roles[i] == "fixed") evaluateFixed(U.boundaryFieldRef()[i], time);
    mkDir(folder);
    exportFaces(mesh, folder);
    devprop::writeNpy(folder + "/volume.npy", mesh.volume);
    devprop::writeNpy(folder + "/order.npy", devprop::eliminationOrder(mesh));
    devprop::writeNpy(folder + "/position.npy", flat(onNodes(U.mesh().C(), layout)));
    devprop::writeNpy(folder + "/velocity.npy", flat(onNodes(U, layout)));
    const std::vector<scalar> pressure = onNodes(p, layout);
    devprop::writeNpy(folder + "/pressure.npy", std::vector<double>(pressure.begin(), pressure.end()));

    std::ofstream out(folder + "/case.json");
    out << std::setprecision(17) << "{\"nu\": " << viscosityOf(time) << ", \"time_step\": " << time.deltaTValue()
        << ", \"axes\": [";
    for (size_t a = 0; a < layout.axes.size(); ++a) out << (a ? ", " : "") << layout.axes[a];
    out << "], \"patches\": [";
    forAll(U.boundaryField(), i) exportPatch(out << (i ? ",\n" : "\n"), U.boundaryField()[i], layout.roles[i]);
    out << "]}\n";
    devprop::finish(out, folder + "/case.json");
}

} // namespace Foam
