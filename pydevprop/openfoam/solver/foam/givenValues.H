// The values that a case gives on its boundary. They may depend on the time, but not on the flow.
#pragma once

#include <cfenv>
#include <cstdlib>
#include <fstream>
#include <set>
#include <sstream>

#include "Function1.H"
#include "boundaries.H"
#include "fixedGradientFvPatchFields.H"
#include "mixedFvPatchFields.H"

namespace Foam {

// Part of a name may read as 1e999. That is infinite, and must not raise the overflow that OpenFOAM traps.
inline double numberAt(const char* text, char** end) {
    std::fenv_t traps;
    std::feholdexcept(&traps);
    const double number = std::strtod(text, end);
    std::fesetenv(&traps);
    return number;
}

// Every number in a condition's entries and in the files that they name.
inline void collectNumbers(const dictionary& entries, std::set<scalar>& numbers) {
    for (const entry& item : entries) {
        if (item.isDict()) {
            collectNumbers(item.dict(), numbers);
        } else if (item.keyword() != "value") {
            OStringStream stream;
            stream.precision(17);
            stream << item;
            std::ostringstream all(stream.str(), std::ios::ate);
            if (oneOf(item.keyword(), {"file", "fileName"})) all << std::ifstream(item.get<fileName>().expand()).rdbuf();
            const std::string text = all.str();
            for (const char* at = text.c_str(); *at;) {
                char* end = nullptr;
                if (std::isdigit(static_cast<unsigned char>(*at))) numbers.insert(numberAt(at, &end));
                at = end ? end : at + 1;
            }
        }
    }
}

// Any number in a condition may be the time of a change. The even and geometric samples catch formulas.
// So may the names of the folders in `data`.
inline std::set<scalar> timesToTry(const dictionary& entries, const Time& time, const fileName& data = "") {
    const scalar start = time.value(), step = time.deltaTValue();
    std::set<scalar> numbers, times;
    if (isDir(data))
        for (const instant& folder : Time::findTimes(data)) numbers.insert(folder.value());
    collectNumbers(entries, numbers);
    scalar before = start;
    for (scalar number : numbers) {
        if (number <= start || number > start + 1e9 * step) continue;
        times.insert({(before + number) / 2, number, number + step / 2});
        before = number;
    }
    const scalar span = std::clamp(time.endTime().value() - start, step, 1e9 * step);
    for (int i = 1; i <= 499; ++i) times.insert(start + span * i / 499);
    for (scalar later = step; later < 1e6 * step; later *= 1.1) times.insert(start + later);
    return times;
}

// Goes to another time, as a new step, so that conditions drop what they have cached.
inline void visit(Time& time, scalar value) { time.setTime(value, time.timeIndex() + 1); }

inline scalar valueNow(const word& key, const dictionary& entries, const Time& time) {
    return Function1<scalar>::New(key, entries)->value(time.value());
}

// A condition that follows the flow gives only a part of its values. Sets that, or returns false.
inline bool setGivenPart(fvPatchVectorField& U) {
    if (U.type() == "mapped") {
        U == entriesOf(U).getOrDefault<vector>("average", Zero);
        return true;
    }
    if (U.type() == "turbulentInlet") {
        U == vectorField("referenceField", entriesOf(U), U.size());
        return true;
    }
    if (U.type() != "flowRateOutletVelocity") return false;
    const dictionary entries = entriesOf(U);
    const bool byVolume = entries.found("volumetricFlowRate");
    const scalar rate = valueNow(byVolume ? "volumetricFlowRate" : "massFlowRate", entries, U.db().time());
    const scalar density = byVolume || entries.getOrDefault<word>("rho", "") == "none" ? 1 : entries.get<scalar>("rhoOutlet");
    U == U.patch().nf() * (rate / density / sum(U.patch().magSf()));
    return true;
}

inline bool setGivenPart(fvPatchScalarField& p) {
    if (p.type() != "uniformTotalPressure") return false;
    p == valueNow("p0", entriesOf(p), p.db().time());
    return true;
}

// What a condition gives at the present time: a value, a gradient, or the value of backflow.
template <class Type> Field<Type> givenBy(fvPatchField<Type>& field) {
    const bool threw = FatalError.throwing(true), threwIO = FatalIOError.throwing(true);
    std::string complaint;
    try {
        if (!setGivenPart(field)) field.evaluate();
    } catch (const error& failure) {
        complaint = failure.message();
    }
    FatalError.throwing(threw);
    FatalIOError.throwing(threwIO);
    // A table that has ended keeps its last value.
    if (!complaint.empty() && complaint.find("overflow") == std::string::npos) throw std::runtime_error(complaint);
    if (const auto* fixed = isA<fixedGradientFvPatchField<Type>>(field)) return fixed->gradient();
    if (const auto* mixed = isA<mixedFvPatchField<Type>>(field)) return mixed->refValue();
    return field;
}

template <class Type> bool differs(const Field<Type>& values, const Field<Type>& first) {
    return max(mag(values - first)) > 1e-9 * max(mag(first));
}

// The patches whose values vary in time, and the times at which they may turn.
struct Variation {
    labelHashSet patches;
    std::set<scalar> times;
};

// Evaluates a condition, since a stored value may be stale. `stir` changes the flow in the cells.
template <class Type, class Stir>
void evaluateGiven(fvPatchField<Type>& field, Time& time, Variation& variation, Stir stir) {
    if (oneOf(field.type(), {"fixedValue", "noSlip"})) return;
    const instant start(time.value(), time.timeName());
    const std::set<scalar> times = timesToTry(entriesOf(field), time, time.constantPath() / "boundaryData" / field.patch().name());
    const Field<Type> first = givenBy(field);
    for (scalar later : times) {
        visit(time, later);
        if (!differs(givenBy(field), first)) continue;
        variation.patches.insert(field.patch().index());
        variation.times.insert(times.begin(), times.end());
        break;
    }
    time.setTime(start, time.timeIndex() + 1);
    stir(true);
    const bool follows = differs(givenBy(field), first);
    stir(false);
    if (follows)
        FatalErrorInFunction << start.name() << "/" << field.internalField().name() << ", boundaryField/"
                             << field.patch().name() << ": the value depends on the flow, as with "
                             << "extrapolateProfile or feedback. Give fixed values here." << exit(FatalError);
}

// Puts the given velocity on the fixed faces, and the given pressure on the open ones.
inline Variation setGivenValues(volVectorField& U, volScalarField& p, Time& time, const Layout& layout) {
    Variation variation;
    const vectorField velocity(U.primitiveField());
    const scalarField pressure(p.primitiveField());
    auto stir = [&](bool on) {
        forAll(velocity, cell) {
            const scalar noise = on ? 1 + cell % 7 + mag(velocity[cell]) : 0;
            U.primitiveFieldRef()[cell] = velocity[cell] + (cell % 2 ? noise : -noise) * vector(1, 2, 3);
            p.primitiveFieldRef()[cell] = pressure[cell] + noise;
        }
    };
    for (const Piece& piece : layout.nodeOrder) {
        fvPatchVectorField& u = U.boundaryFieldRef()[piece.patch];
        fvPatchScalarField& q = p.boundaryFieldRef()[piece.patch];
        auto take = [&](const char* key) { q == scalarField(key, entriesOf(q), q.size()); };
        if (piece.role == "fixed" && piece.farField) u == inflowValues(u);
        else if (piece.role == "fixed") evaluateGiven(u, time, variation, stir);
        else if (piece.role != "open") continue;
        else if (oneOf(q.type(), {"totalPressure", "fanPressure"})) take("p0");
        else if (q.type() == "freestreamPressure") take("freestreamValue");
        else if (q.type() == "outletInlet") take("outletValue");
        else if (q.type() == "zeroGradient") q == scalar(0);
        else evaluateGiven(q, time, variation, stir);
    }
    return variation;
}

} // namespace Foam
