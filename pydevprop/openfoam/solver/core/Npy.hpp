// Arrays cross between Python and the solver as NumPy files, or as raw streams.
#pragma once

#include <cstdint>
#include <fstream>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <vector>

namespace devprop {

template <class T> std::string npyType() {
    return (std::is_integral_v<T> ? "<i" : "<f") + std::to_string(sizeof(T));
}

template <class T> void append(std::ofstream& out, const std::vector<T>& data) {
    out.write(reinterpret_cast<const char*>(data.data()), data.size() * sizeof(T));
}

inline void finish(std::ofstream& out, const std::string& path) {
    out.close();
    if (!out) throw std::runtime_error("Cannot write " + path + ". Is the disk full?");
}

// Writes a flat array; the reader knows its shape.
template <class T> void writeNpy(const std::string& path, const std::vector<T>& data) {
    std::string header = "{'descr': '" + npyType<T>() + "', 'fortran_order': False, 'shape': (" +
                         std::to_string(data.size()) + ",), }";
    header.resize(117, ' ');
    std::ofstream out(path, std::ios::binary);
    out.write("\x93NUMPY\x01\x00\x76\x00", 10);
    out << header << '\n';
    append(out, data);
    finish(out, path);
}

// Reads a C-ordered array of any shape, flat.
template <class T> std::vector<T> readNpy(const std::string& path) {
    std::ifstream in(path, std::ios::binary | std::ios::ate);
    const std::streamoff size = in.tellg();
    std::string header;
    in.seekg(10);
    std::getline(in, header);
    if (!in || header.find(npyType<T>()) == std::string::npos ||
        header.find("False") == std::string::npos)
        throw std::runtime_error(path + " must be a C-ordered NumPy file of type " + npyType<T>());
    std::vector<T> data((size - in.tellg()) / sizeof(T));
    in.read(reinterpret_cast<char*>(data.data()), data.size() * sizeof(T));
    return data;
}

} // namespace devprop
