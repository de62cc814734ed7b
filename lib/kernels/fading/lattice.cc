// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/lattice.h"

#include <algorithm>
#include <numeric>

namespace gr::mlse::fading
{
namespace
{

/// exp(-nats), but never so small that a product with it is denormal.
float likelihood(float nats)
{
    constexpr float most_nats = 60;
    return std::exp(-std::clamp(nats, 0.F, most_nats));
}

/// These keep products of such likelihoods, and their logarithms, in range.
constexpr double least_probability = 1e-100;
constexpr float most_multiplicity = 1e5F;

void write_llrs(std::span<const double> of_label, unsigned bits, float* out)
{
    for (unsigned bit = bits; bit-- > 0;) {
        std::array<double, 2> of_bit{least_probability, least_probability};
        for (std::size_t label = 0; label < of_label.size(); ++label)
            of_bit[label >> bit & 1U] += of_label[label];
        *out++ = float(std::log(of_bit[1] / of_bit[0]));
    }
}

} // namespace

lattice::lattice(const configuration& config)
    : d_config(config), d_extents{{1, 0}}, d_multiplicities{1}
{
}

void lattice::reserve(std::size_t survivors)
{
    d_multiplicities.reserve(survivors);
    d_edges.reserve(survivors * d_config.alphabet);
}

void lattice::add(std::span<const branch> tried, std::span<const survivor> kept)
{
    const std::size_t parents = first_node(d_extents.size() - 1);
    const extent before = d_extents.back();
    d_extents.push_back({before.nodes + kept.size(), before.edges + tried.size()});
    d_multiplicities.resize(d_extents.back().nodes);
    d_edges.resize(d_extents.back().edges);
    const std::span nodes = std::span(d_multiplicities).subspan(before.nodes);
    const std::span edges = std::span(d_edges).subspan(before.edges);

    for (std::size_t i = 0, parent = parents; i < tried.size(); ++parent) {
        for (unsigned digit = 0; digit < d_config.alphabet; ++digit, ++i) {
            const branch& one = tried[i];
            const float behind = one.cost - (one.target == pruned ? 0 : kept[one.target].cost);
            edges[i] = {d_multiplicities[parent] * likelihood(behind), one.target, one.symbol};
            if (one.target != pruned)
                nodes[one.target] += edges[i].share;
        }
    }
    float total = 0;
    for (std::size_t i = 0; i < kept.size(); ++i)
        total += nodes[i] * likelihood(kept[i].cost);
    for (edge& one : edges)
        one.share /= one.target == pruned ? total : nodes[one.target];
    for (float& node : nodes)
        node = std::clamp(node / total, 1 / most_multiplicity, most_multiplicity);
}

void lattice::truncate(std::size_t symbols)
{
    d_extents.resize(symbols + 1);
    d_multiplicities.resize(d_extents.back().nodes);
    d_edges.resize(d_extents.back().edges);
}

void lattice::release(std::size_t symbols)
{
    const extent gone{first_node(symbols), d_extents[symbols].edges};
    d_multiplicities.erase(d_multiplicities.begin(),
                           d_multiplicities.begin() + std::ptrdiff_t(gone.nodes));
    d_edges.erase(d_edges.begin(), d_edges.begin() + std::ptrdiff_t(gone.edges));
    d_extents.erase(d_extents.begin(), d_extents.begin() + std::ptrdiff_t(symbols));
    for (extent& one : d_extents)
        one = {one.nodes - gone.nodes, one.edges - gone.edges};
}

// Probability flows back from the newest survivors. A pruned branch has no future to flow from, so
// it keeps the probability that it had when it was dropped.
void lattice::llrs(std::span<const survivor> newest, std::span<const std::uint8_t> labels,
                   std::vector<float>& out)
{
    const std::size_t symbols = d_extents.size() - 1;
    out.resize(symbols * d_config.bits);
    d_later.resize(newest.size());
    for (std::size_t i = 0; i < newest.size(); ++i)
        d_later[i] = d_multiplicities[first_node(symbols) + i] * likelihood(newest[i].cost);

    std::array<double, max_alphabet> of_label{};
    for (std::size_t k = symbols; k-- > 0;) {
        const double scale = 1 / std::reduce(d_later.begin(), d_later.end());
        const edge* one = &d_edges[d_extents[k].edges];
        std::fill_n(of_label.begin(), d_config.alphabet, 0);
        d_earlier.assign(d_extents[k].nodes - first_node(k), 0);
        for (double& of_parent : d_earlier) {
            for (unsigned digit = 0; digit < d_config.alphabet; ++digit, ++one) {
                const double flow =
                    one->share * (one->target == pruned ? 1 : scale * d_later[one->target]);
                of_parent += flow;
                of_label[labels[one->symbol]] += flow;
            }
        }
        d_later.swap(d_earlier);
        write_llrs(std::span(of_label).first(d_config.alphabet), d_config.bits,
                   &out[k * d_config.bits]);
    }
}

} // namespace gr::mlse::fading
