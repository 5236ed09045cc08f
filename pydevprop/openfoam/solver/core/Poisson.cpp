#include "Poisson.hpp"

#include <algorithm>
#include <iterator>
#include <numeric>
#include <stdexcept>

#if __has_include(<suitesparse/cholmod.h>)
#include <suitesparse/cholmod.h>
#else
#include <cholmod.h>
#endif

namespace devprop {
namespace {

struct Cholmod {
    cholmod_common common;
    cholmod_sparse* matrix = nullptr;
    cholmod_factor* factor = nullptr;

    Cholmod(const Mesh& mesh, const std::vector<int>& slot) {
        cholmod_start(&common);
        common.supernodal = CHOLMOD_SIMPLICIAL;
        common.final_ll = true;
        cholmod_triplet* entries = cholmod_allocate_triplet(
            mesh.cells, mesh.cells, 3 * mesh.faces.size() + 1, 1, CHOLMOD_REAL, &common);
        auto add = [&](int i, int j, double value) {
            static_cast<int*>(entries->i)[entries->nnz] = std::min(slot[i], slot[j]);
            static_cast<int*>(entries->j)[entries->nnz] = std::max(slot[i], slot[j]);
            static_cast<double*>(entries->x)[entries->nnz++] = value;
        };
        for (const Face& f : mesh.faces) {
            if (f.neighbour < mesh.cells && f.neighbour != f.owner) {
                add(f.owner, f.owner, f.conductance);
                add(f.neighbour, f.neighbour, f.conductance);
                add(f.owner, f.neighbour, -f.conductance);
            } else if (mesh.isOpen(f.neighbour)) {
                add(f.owner, f.owner, f.conductance);
            }
        }
        const int last = static_cast<int>(std::find(slot.begin(), slot.end(), mesh.cells - 1) - slot.begin());
        if (mesh.open == 0) add(last, last, mesh.faces[0].conductance);
        matrix = cholmod_triplet_to_sparse(entries, 0, &common);
        cholmod_free_triplet(&entries, &common);
    }

    Cholmod(const Cholmod&) = delete;

    ~Cholmod() {
        cholmod_free_factor(&factor, &common);
        cholmod_free_sparse(&matrix, &common);
        cholmod_finish(&common);
    }

    // CHOLMOD keeps whichever ordering fills least.
    void analyse(const std::vector<int>& orderings) {
        common.nmethods = static_cast<int>(orderings.size());
        for (size_t i = 0; i < orderings.size(); ++i) common.method[i].ordering = orderings[i];
        factor = cholmod_analyze(matrix, &common);
        if (!factor) throw std::runtime_error("The pressure matrix is too large to factorise.");
    }
};

constexpr int width = Factor::width;

void addPanel(Factor& factor, const cholmod_factor& lower, int first) {
    const int* start = static_cast<int*>(lower.p);
    const int* count = static_cast<int*>(lower.nz);
    const int* row = static_cast<int*>(lower.i);
    const double* value = static_cast<double*>(lower.x);
    const int last = std::min(first + width, static_cast<int>(lower.n));

    std::vector<int> rows;
    for (int j = first; j < last; ++j)
        std::copy_if(row + start[j], row + start[j] + count[j], std::back_inserter(rows),
                     [last](int i) { return i >= last; });
    std::sort(rows.begin(), rows.end());
    rows.erase(std::unique(rows.begin(), rows.end()), rows.end());
    const size_t offset = factor.row.size();
    factor.row.insert(factor.row.end(), rows.begin(), rows.end());
    factor.value.resize(factor.row.size());
    factor.start.push_back(static_cast<int>(factor.row.size()));

    double block[width][width] = {};
    for (int i = 0; i < width; ++i) block[i][i] = 1;
    for (int j = first; j < last; ++j) {
        factor.entries += count[j] - 1;
        for (int k = start[j]; k < start[j] + count[j]; ++k) {
            const size_t place = std::lower_bound(rows.begin(), rows.end(), row[k]) - rows.begin();
            if (row[k] < last)
                block[row[k] - first][j - first] = value[k];
            else
                factor.value[offset + place][j - first] = static_cast<float>(-value[k]);
        }
    }
    auto& inverse = factor.inverse.emplace_back();
    for (int j = 0; j < width; ++j)
        for (int i = j; i < width; ++i) {
            double sum = i == j;
            for (int k = j; k < i; ++k) sum -= block[i][k] * inverse[k][j];
            inverse[i][j] = static_cast<float>(sum / block[i][i]);
        }
}

struct Scalar {
    double value = 0;
    void add(float scale, const Scalar& other) { value += scale * other.value; }
};

} // namespace

std::vector<int> eliminationOrder(const Mesh& mesh) {
    std::vector<int> unchanged(mesh.cells);
    std::iota(unchanged.begin(), unchanged.end(), 0);
    Cholmod library(mesh, unchanged);
    library.analyse({CHOLMOD_AMD, CHOLMOD_NESDIS});
    const int* order = static_cast<int*>(library.factor->Perm);
    return {order, order + mesh.cells};
}

Factor factorise(const Mesh& mesh, const std::vector<int>& order) {
    Factor factor;
    factor.slot.resize(mesh.cells);
    for (int i = 0; i < mesh.cells; ++i) factor.slot[order[i]] = i;
    factor.slots = (mesh.cells + width - 1) / width * width;
    for (int node = mesh.cells; node < mesh.nodes(); ++node)
        factor.slot.push_back(mesh.isOpen(node) ? factor.slots++ : factor.slot[mesh.boundaryFace(node).owner]);

    Cholmod library(mesh, factor.slot);
    library.common.postorder = false;
    library.analyse({CHOLMOD_NATURAL});
    cholmod_factorize(library.matrix, library.factor, &library.common);
    if (library.common.status != CHOLMOD_OK)
        throw std::runtime_error("The pressure matrix is singular. Run checkMesh on the case.");
    factor.start.push_back(0);
    for (int first = 0; first < mesh.cells; first += width) addPanel(factor, *library.factor, first);
    return factor;
}

void makeSolenoidal(const Mesh& mesh, const Factor& factor, std::vector<double>& flux) {
    std::vector<Scalar> q(factor.slots);
    auto at = [&](int node) -> double& { return q[factor.slot[node]].value; };
    for (size_t f = 0; f < flux.size(); ++f) {
        at(mesh.faces[f].owner) -= flux[f];
        if (mesh.faces[f].neighbour < mesh.cells) at(mesh.faces[f].neighbour) += flux[f];
    }
    factor.solve(q);
    for (size_t f = 0; f < flux.size(); ++f) {
        const Face& face = mesh.faces[f];
        flux[f] -= face.conductance * (at(face.neighbour) - at(face.owner));
    }
}

} // namespace devprop
