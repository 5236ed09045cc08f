#include "Poisson.hpp"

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

    explicit Cholmod(const Mesh& mesh) {
        cholmod_start(&common);
        common.supernodal = CHOLMOD_SIMPLICIAL;
        common.final_ll = true;
        cholmod_triplet* entries = cholmod_allocate_triplet(
            mesh.cells, mesh.cells, 3 * mesh.faces.size() + 1, 1, CHOLMOD_REAL, &common);
        auto add = [entries](int i, int j, double value) {
            static_cast<int*>(entries->i)[entries->nnz] = std::min(i, j);
            static_cast<int*>(entries->j)[entries->nnz] = std::max(i, j);
            static_cast<double*>(entries->x)[entries->nnz++] = value;
        };
        for (const Face& f : mesh.faces) {
            if (f.neighbour < mesh.cells && f.neighbour != f.owner) {
                add(f.owner, f.owner, f.conductance);
                add(f.neighbour, f.neighbour, f.conductance);
                add(f.owner, f.neighbour, -f.conductance);
            } else if (f.neighbour >= mesh.sources() && f.neighbour < mesh.sources() + mesh.open) {
                add(f.owner, f.owner, f.conductance);
            }
        }
        if (mesh.open == 0) add(mesh.cells - 1, mesh.cells - 1, mesh.faces[0].conductance);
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

Triangle transposed(const Triangle& a) {
    const int n = static_cast<int>(a.start.size()) - 1;
    Triangle t{std::vector<int>(n + 1), a.index, a.value};
    for (int i : a.index) ++t.start[i + 1];
    std::partial_sum(t.start.begin(), t.start.end(), t.start.begin());
    std::vector<int> next = t.start;
    for (int j = 0; j < n; ++j)
        for (int k = a.start[j]; k < a.start[j + 1]; ++k) {
            const int slot = next[a.index[k]]++;
            t.index[slot] = j;
            t.value[slot] = a.value[k];
        }
    return t;
}

} // namespace

std::vector<int> eliminationOrder(const Mesh& mesh) {
    Cholmod library(mesh);
    library.analyse({CHOLMOD_AMD, CHOLMOD_NESDIS});
    const int* order = static_cast<int*>(library.factor->Perm);
    return {order, order + mesh.cells};
}

Factor factorise(const Mesh& mesh) {
    Cholmod library(mesh);
    library.common.postorder = false;
    library.analyse({CHOLMOD_NATURAL});
    cholmod_factorize(library.matrix, library.factor, &library.common);
    if (library.common.status != CHOLMOD_OK)
        throw std::runtime_error("The pressure matrix is singular. Run checkMesh on the case.");
    const int* start = static_cast<int*>(library.factor->p);
    const int* count = static_cast<int*>(library.factor->nz);
    const int* row = static_cast<int*>(library.factor->i);
    const double* value = static_cast<double*>(library.factor->x);
    Factor factor;
    factor.columns.start.push_back(0);
    for (int j = 0; j < mesh.cells; ++j) {
        factor.inverse.push_back(static_cast<float>(1 / value[start[j]]));
        for (int k = start[j] + 1; k < start[j] + count[j]; ++k) {
            factor.columns.index.push_back(row[k]);
            factor.columns.value.push_back(static_cast<float>(value[k]));
        }
        factor.columns.start.push_back(static_cast<int>(factor.columns.index.size()));
    }
    factor.rows = transposed(factor.columns);
    return factor;
}

void makeSolenoidal(const Mesh& mesh, const Factor& factor, std::vector<double>& flux) {
    std::vector<double> q(mesh.nodes());
    for (size_t f = 0; f < flux.size(); ++f) {
        q[mesh.faces[f].owner] -= flux[f];
        if (mesh.faces[f].neighbour < mesh.cells) q[mesh.faces[f].neighbour] += flux[f];
    }
    auto substitute = [&](const Triangle& t, int i) {
        for (int k = t.start[i]; k < t.start[i + 1]; ++k) q[i] -= t.value[k] * q[t.index[k]];
        q[i] *= factor.inverse[i];
    };
    for (int i = 0; i < mesh.cells; ++i) substitute(factor.rows, i);
    for (int i = mesh.cells; i-- > 0;) substitute(factor.columns, i);
    for (size_t f = 0; f < flux.size(); ++f) {
        const Face& face = mesh.faces[f];
        const int open = face.neighbour - mesh.sources();
        if (face.neighbour < mesh.cells || (open >= 0 && open < mesh.open))
            flux[f] -= face.conductance * (q[face.neighbour] - q[face.owner]);
    }
}

} // namespace devprop
