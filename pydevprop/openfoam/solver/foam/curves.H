// A function of one variable, such as a fan's curve, as a table between whose rows it is linear.
#pragma once

#include <utility>

#include "givenValues.H"

namespace Foam {

struct Curve {
    std::vector<double> x, y;

    // Replaces the last row if that lies on the line to the new one.
    void add(double newX, double newY) {
        if (const size_t n = x.size(); n > 1) {
            const double onLine = y[n - 2] + (newY - y[n - 2]) * (x[n - 1] - x[n - 2]) / (newX - x[n - 2]);
            if (std::abs(onLine - y[n - 1]) <= 1e-7 * std::abs(y[n - 1])) {
                x.pop_back();
                y.pop_back();
            }
        }
        x.push_back(newX);
        y.push_back(newY);
    }
};

// From zero upwards. Any number in the entry may be a corner; between those, a parabola is exact to 1e-4.
inline Curve curveOf(const word& key, const dictionary& entries) {
    const auto function = Function1<scalar>::New(key, entries);
    std::set<scalar> places{0};
    collectNumbers(entries, places);
    for (scalar x = 1e-12; x < 1e6; x *= 1.02) places.insert(x);
    const bool threw = FatalError.throwing(true);
    Curve curve;
    for (scalar x : places) {
        if (x > 1e6 || (!curve.x.empty() && x < curve.x.back() * (1 + 1e-9))) continue;
        try {
            curve.add(x, function->value(x));
        } catch (const error&) { // beyond a table that allows no such value
        }
    }
    FatalError.throwing(threw);
    return curve;
}

template <class Numbers> void writeList(std::ostream& out, const Numbers& numbers) {
    const char* separator = "";
    out << "[";
    for (auto number : numbers) out << std::exchange(separator, ", ") << number;
    out << "]";
}

inline void writeCurve(std::ostream& out, const char* key, const Curve& curve) {
    out << ", \"" << key << "\": [";
    writeList(out, curve.x);
    writeList(out << ", ", curve.y);
    out << "]";
}

} // namespace Foam
