#include "Job.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <iostream>
#include <numeric>
#include <random>

#include "Batch.hpp"
#include "Npy.hpp"
#include "Numbering.hpp"

namespace devprop {
namespace {

// The largest value in any cell; infinite if one is not a number.
template <int Dim> float peak(const Batch<Dim>& batch, int cells) {
    float largest = 0;
    for (int cell = 0; cell < cells; ++cell)
        for (int a = 0; a < Dim; ++a)
            for (int lane = 0; lane < lanes; ++lane) {
                const float value = std::abs(batch.state[cell][a].get(lane));
                if (!(value <= largest)) largest = std::isnan(value) ? INFINITY : value;
            }
    return largest;
}

// Noise excites every mode, so its peak shows an instability that sits in a few cells.
template <int Dim> float noiseGrowth(Operators& ops, int steps) {
    ops.assemble(steps);
    Batch<Dim> batch(ops);
    std::minstd_rand random;
    for (int cell = 0; cell < ops.mesh.cells; ++cell)
        for (int a = 0; a < Dim; ++a)
            for (int lane = 0; lane < 4; ++lane)
                batch.state[cell][a].set(lane, random() & 1024 ? 1.0f : -1.0f);
    batch.advance();
    return peak(batch, ops.mesh.cells);
}

// Growth that a shorter step does not reduce belongs to the flow. Returns that growth.
template <int Dim> float assembleStable(Operators& ops, int requested) {
    int steps = requested > 0 ? requested : ops.stableSteps();
    float growth = noiseGrowth<Dim>(ops, steps);
    for (int attempt = 0; growth > 4; ++attempt) {
        const int more = steps + (steps + 1) / 2;
        const float calmer = noiseGrowth<Dim>(ops, more);
        if (calmer < 1e3f && calmer > 0.7f * growth) {
            ops.assemble(steps);
            break;
        }
        if (requested > 0 || attempt == 5)
            throw std::runtime_error("The propagator equations blow up with " + std::to_string(steps) +
                                     " time steps. Use more steps, or a shorter prediction step.");
        steps = more;
        growth = calmer;
    }
    return growth;
}

// Runs every batch on some thread; `collect` sees the batches in order.
template <int Dim, class Load, class Collect>
void runBatches(const Operators& ops, int count, Load load, Collect collect) {
    std::atomic<bool> diverged = false;
#pragma omp parallel
    {
        Batch<Dim> batch(ops);
#pragma omp for ordered schedule(dynamic)
        for (int index = 0; index < count; ++index) {
            batch.clear();
            const float bound = load(batch, index);
            batch.advance();
            if (!(peak(batch, ops.mesh.cells) <= bound)) diverged = true;
#pragma omp ordered
            collect(batch, index);
        }
    }
    if (diverged) throw std::runtime_error("A column blew up. Use a shorter prediction step.");
}

// The sources that share each column. Returns only those in the job's range.
std::vector<std::vector<int>> groupsOf(const Mesh& mesh, const Job& job) {
    std::vector<int> label(mesh.sources(), 0);
    if (job.sources == "groups") {
        label = readNpy<int32_t>(job.input);
        if (static_cast<int>(label.size()) != mesh.sources())
            throw std::runtime_error(job.input + " needs one group for each cell and fixed face.");
    } else if (job.sources == "all" || job.sources == "cells" || job.sources == "faces") {
        std::iota(label.begin(), label.end(), job.sources == "faces" ? -mesh.cells : 0);
        if (job.sources == "cells") label.resize(mesh.cells);
    } else if (job.sources != "strength") {
        throw std::runtime_error("sources must be all, cells, faces, strength, groups or columns.");
    }
    const int total = *std::max_element(label.begin(), label.end()) + 1;
    const int last = job.last < 0 ? total : std::min(job.last, total);
    std::vector<std::vector<int>> groups(std::max(0, last - job.first));
    for (size_t node = 0; node < label.size(); ++node)
        if (label[node] >= job.first && label[node] < last)
            groups[label[node] - job.first].push_back(static_cast<int>(node));
    return groups;
}

// Unit sources. Only the blocks above the cut-off ever leave a batch.
template <int Dim>
int propagateGroups(const Operators& ops, const std::vector<int>& position, const Job& job, float growth) {
    constexpr int perBatch = lanes / Dim;
    const auto groups = groupsOf(ops.mesh, job);
    const int total = static_cast<int>(groups.size());
    const float floor = static_cast<float>(job.cutoff * job.cutoff);
    std::ofstream rowFile(job.output + "/rows.i32", std::ios::binary);
    std::ofstream blockFile(job.output + "/blocks.f32", std::ios::binary);
    std::vector<int32_t> counts;
    auto size = [&](int index) { return std::min(perBatch, total - index * perBatch); };
    auto load = [&](Batch<Dim>& batch, int index) {
        for (int g = 0; g < size(index); ++g)
            for (int node : groups[index * perBatch + g])
                for (int a = 0; a < Dim; ++a) batch.source(position[node], a).set(g * Dim + a, 1);
        return 1e3f * std::max(growth, 1.0f);
    };
    auto collect = [&](const Batch<Dim>& batch, int index) {
        std::array<std::vector<int32_t>, perBatch> rows;
        std::array<std::vector<float>, perBatch> blocks;
        for (int cell = 0; cell < ops.mesh.cells; ++cell)
            for (int g = 0; g < perBatch; ++g) {
                std::array<float, Dim * Dim> block;
                float square = 0;
                for (int k = 0; k < Dim * Dim; ++k) {
                    block[k] = batch.state[position[cell]][k / Dim].get(g * Dim + k % Dim);
                    square += block[k] * block[k];
                }
                if (square <= floor) continue;
                rows[g].push_back(cell);
                blocks[g].insert(blocks[g].end(), block.begin(), block.end());
            }
        for (int g = 0; g < size(index); ++g) {
            counts.push_back(static_cast<int32_t>(rows[g].size()));
            append(rowFile, rows[g]);
            append(blockFile, blocks[g]);
        }
    };
    runBatches<Dim>(ops, (total + perBatch - 1) / perBatch, load, collect);
    finish(rowFile, job.output + "/rows.i32");
    finish(blockFile, job.output + "/blocks.f32");
    writeNpy(job.output + "/counts.npy", counts);
    return total * Dim;
}

// Given columns: the cells' deviation, then the held, ramped and arched controls.
template <int Dim>
int propagateColumns(const Operators& ops, const std::vector<int>& position, const Job& job) {
    const std::vector<float> input = readNpy<float>(job.input);
    const size_t height = static_cast<size_t>(ops.mesh.cells) * Dim;
    const size_t controls = ops.mesh.fixed * Dim + ops.mesh.open + 1, length = height + 3 * controls;
    if (input.size() % length != 0)
        throw std::runtime_error(job.input + " needs " + std::to_string(length) + " values a column.");
    const int given = static_cast<int>(input.size() / length);
    const int total = std::max(0, (job.last < 0 ? given : std::min(job.last, given)) - job.first);
    std::vector<float> output(total * height);
    auto size = [&](int index) { return std::min(lanes, total - index * lanes); };
    auto load = [&](Batch<Dim>& batch, int index) {
        for (int lane = 0; lane < size(index); ++lane) {
            const float* column = &input[(job.first + index * lanes + lane) * length];
            for (size_t i = 0; i < height; ++i) batch.state[position[i / Dim]][i % Dim].set(lane, column[i]);
            for (size_t i = 0; i < 3 * controls; ++i)
                batch.controls[i / controls][i % controls].set(lane, column[height + i]);
        }
        return 1e30f; // the controls have their own units, so only overflow is sure to be wrong
    };
    auto collect = [&](const Batch<Dim>& batch, int index) {
        for (size_t i = 0; i < height; ++i)
            for (int lane = 0; lane < size(index); ++lane)
                output[(index * lanes + lane) * height + i] = batch.state[position[i / Dim]][i % Dim].get(lane);
    };
    runBatches<Dim>(ops, (total + lanes - 1) / lanes, load, collect);
    writeNpy(job.output + "/responses.npy", output);
    return total;
}

// Multiply-adds for one column.
double work(const Operators& ops) {
    const double dim = ops.mesh.dim, entries = ops.stencil.node.size();
    const double stage = entries * (dim * dim + 1 + 2 * dim) + ops.rates[0].far.index.size() * (dim + 1) +
                         2.0 * ops.factor.entries;
    return 2 * stage * (ops.rates.size() - 1);
}

template <int Dim> void run(Operators& ops, const std::vector<int>& position, const Job& job) {
    const float growth = assembleStable<Dim>(ops, job.steps);
    const auto start = std::chrono::steady_clock::now();
    const int columns = job.sources == "columns" ? propagateColumns<Dim>(ops, position, job)
                                                 : propagateGroups<Dim>(ops, position, job, growth);
    const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;
    std::ofstream out(job.output + "/run.json");
    out << "{\"steps\": " << ops.rates.size() - 1 << ", \"columns\": " << columns
        << ", \"seconds\": " << elapsed.count() << ", \"flops\": " << 2 * work(ops) * columns
        << ", \"factor_entries\": " << ops.factor.entries << ", \"noise_growth\": " << growth
        << "}\n";
    finish(out, job.output + "/run.json");
    std::cout << "Propagated " << columns << " columns in " << ops.rates.size() - 1 << " steps\n";
}

} // namespace

void propagate(Mesh mesh, Series series, const Job& job) {
    std::vector<int> position(mesh.nodes()), order(mesh.cells);
    std::iota(position.begin(), position.end(), 0);
    std::iota(order.begin(), order.end(), 0);
    if (job.renumber) {
        order = eliminationOrder(mesh);
        position = renumber(mesh, series);
        for (int& cell : order) cell = position[cell];
    }
    Operators ops(mesh, factorise(mesh, order), series, job.nu, job.duration);
    mesh.dim == 2 ? run<2>(ops, position, job) : run<3>(ops, position, job);
}

} // namespace devprop
