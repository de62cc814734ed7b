// SPDX-License-Identifier: GPL-3.0-or-later
#include "detectors/ep/chain_search.h"

#include "dsp/vector_ops.h"
#include "trellis/model.h"

#include <algorithm>
#include <numeric>

namespace gr::mlse
{
namespace
{
/// Of lag 0. An echo of half the first path's size gives this.
constexpr float strong_lag = 0.35F;
/// A change in one chain alters its neighbours' samples, so they are all searched again.
constexpr int most_sweeps = 4;
constexpr float impossible = -1e30F;
} // namespace

chain_search::chain_search(std::span<const sample> points, std::span<const std::uint8_t> labels)
    : d_points(points.begin(), points.end()), d_labels(labels.begin(), labels.end())
{
    std::vector<std::uint8_t> order(points.size());
    std::iota(order.begin(), order.end(), 0);
    for (const sample own : points) {
        std::ranges::sort(order, {},
                          [&](std::uint8_t i) { return std::pair(std::norm(points[i] - own), i); });
        node& made = d_nodes.emplace_back();
        for (std::size_t i = 0; i < width; ++i) {
            made.indices[i] = order[i < order.size() ? i : 0];
            made.real[i] = (points[made.indices[i]] - own).real();
            made.imag[i] = (points[made.indices[i]] - own).imag();
        }
    }
}

bool chain_search::set_channel(std::span<const sample> s, float noise)
{
    if (s.size() < 2)
        return false;
    d_lag = std::ranges::max_element(s.subspan(1), {}, [](sample lag) { return std::norm(lag); }) -
            s.begin();
    d_noise = noise;
    d_response.resize(2 * s.size() - 1);
    cancelling_taps(s, d_response);
    return std::abs(s[d_lag]) > strong_lag * s[0].real();
}

void chain_search::run(std::span<const sample> z, std::span<const float> freedom, decisions& found)
{
    const std::size_t memory = d_response.size() / 2;
    d_symbols.assign(z.size() + 2 * memory, {});
    for (std::size_t n = 0; n < z.size(); ++n)
        d_symbols[memory + n] = freedom[n] < 0 ? 0 : d_points[found.symbols[n]];
    d_residual.assign(z.begin(), z.end());
    fir_add(d_response, d_symbols.data(), d_residual);
    for (int sweep = 0, changed = 1; sweep < most_sweeps && changed > 0; ++sweep) {
        changed = 0;
        for (std::size_t first = 0; first < std::min(d_lag, z.size()); ++first)
            changed += search(first, freedom, found) ? 1 : 0;
    }
}

/// The best metric of each step of `to`, over those of its neighbour `from`. `lag` is minus the
/// response from that to it.
chain_search::row chain_search::link(const node& from, const row& metrics, const node& to,
                                     sample lag) const
{
    row best;
    best.fill(impossible);
    for (std::size_t i = 0; i < std::min(width, d_points.size()); ++i) {
        const sample pull = 2.F * lag * sample(from.real[i], from.imag[i]);
        for (std::size_t j = 0; j < width; ++j) {
            const float metric = metrics[i] + to.real[j] * pull.real() + to.imag[j] * pull.imag();
            best[j] = metric > best[j] ? metric : best[j];
        }
    }
    return best;
}

/// Returns whether it changed a decision.
bool chain_search::search(std::size_t first, std::span<const float> freedom, decisions& found)
{
    const std::size_t memory = d_response.size() / 2, size = d_residual.size(),
                      length = (size - first - 1) / d_lag + 1, bits = found.llrs.size() / size;
    const float own = d_response[memory].real();
    const sample lag = d_response[memory - d_lag];
    const auto node_at = [&](std::size_t n) { return &d_nodes[found.symbols[n]]; };
    d_gains.resize(length);
    d_forward.resize(length);
    for (std::size_t k = 0, n = first; k < length; ++k, n += d_lag) {
        const node& here = *node_at(n);
        const sample left = 2.F * d_residual[n];
        d_forward[k] = k > 0 ? link(*node_at(n - d_lag), d_forward[k - 1], here, lag) : row{};
        for (std::size_t j = 0; j < width; ++j)
            d_gains[k][j] = here.real[j] * (left.real() + own * here.real[j]) +
                            here.imag[j] * (left.imag() + own * here.imag[j]);
        if (!(freedom[n] > 0))
            std::fill(d_gains[k].begin() + 1, d_gains[k].end(), impossible);
        std::ranges::transform(d_forward[k], d_gains[k], d_forward[k].begin(), std::plus());
    }
    // The decisions as they are have a metric of 0.
    const bool changes = std::ranges::max(d_forward.back()) > 1e-3F * d_noise;
    if (!changes && bits == 0)
        return false;

    row backward{}, totals{};
    const node* later = nullptr;
    for (std::size_t k = length; k-- > 0;) {
        const std::size_t n = first + k * d_lag;
        const node& here = *node_at(n);
        if (later != nullptr)
            backward = link(*later, backward, here, std::conj(lag));
        std::ranges::transform(d_forward[k], backward, totals.begin(), std::plus());
        std::ranges::transform(d_gains[k], backward, backward.begin(), std::plus());
        later = &here;
        if (bits > 0 && freedom[n] > 0)
            limit_llrs(std::span(found.llrs).subspan(n * bits, bits), here, totals);
        const std::size_t best = std::ranges::max_element(totals) - totals.begin();
        if (!changes || here.indices[best] == found.symbols[n])
            continue;
        found.symbols[n] = here.indices[best];
        const sample step(here.real[best], here.imag[best]);
        for (std::size_t m = n - std::min(n, memory); m < std::min(size, n + memory + 1); ++m)
            d_residual[m] += d_response[memory + n - m] * step;
    }
    return changes;
}

/// The chain knows nothing of errors elsewhere, so it may only lower an LLR, or turn it.
void chain_search::limit_llrs(std::span<float> llrs, const node& choices, const row& totals) const
{
    for (std::size_t bit = 0; bit < llrs.size(); ++bit) {
        std::array best{impossible, impossible};
        for (std::size_t j = 0; j < width; ++j) {
            float& side =
                best[unsigned(d_labels[choices.indices[j]]) >> (llrs.size() - 1 - bit) & 1U];
            side = std::max(side, totals[j]);
        }
        const float lead = (best[1] - best[0]) / d_noise;
        llrs[bit] = std::copysign(std::min(std::abs(lead), std::abs(llrs[bit])), lead);
    }
}

} // namespace gr::mlse
