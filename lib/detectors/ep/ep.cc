// SPDX-License-Identifier: GPL-3.0-or-later
// An MMSE filter and a demapper take turns. Each is given the other's extrinsic means, which leave
// out what it said itself, and one variance for the whole window (Minka, 2001; in the frequency
// domain, Sahin, Cipriano, Poulliat and Boucheret, 2018).
#include "detectors/ep/ep.h"

#include "core/check.h"
#include "core/constellation.h"
#include "detectors/ep/chain_search.h"
#include "detectors/ep/circular_channel.h"
#include "detectors/ep/demapper.h"
#include "dsp/aligned_vector.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <bit>
#include <numeric>
#include <utility>

namespace gr::mlse
{
namespace
{

/// The part of each new mean that is taken. At 0.8 the rounds oscillate on a low-pass channel.
constexpr float damping = 0.6F;

/// Where the demapper cannot tell the points, as at an open end, the rounds are a linear iteration.
/// With a gain of over 2 it would diverge, and its errors would spread through the window.
constexpr float most_loop_gain = 1.8F;

/// The rounds end when the estimates' variance moves by less than this part of itself. Measured
/// rooms and seas take 6 to 9 rounds, and running on changes no error rate. Between dense points
/// the errors of an open end recede slowly, so the part is less by their squared gap over QPSK's.
constexpr float settled = 0.003F;
constexpr unsigned most_rounds = 48;

/// The demapper's variance over the filter's. At 1 the extrinsic mean would be infinite.
constexpr float most_share = 0.9F;

/// Clusters of doubt may raise that share this far. With no limit, the rounds diverge on 1 + D.
constexpr float clustered_share = 0.5F;

/// The filter assumes at least the lesser of these: an N0/Es, and a share of the points' squared
/// gap at which a slicer errs once in 10^11 symbols. With less, an open end disturbs it for twice
/// as far.
constexpr float least_noise = 1e-3F, least_noise_in_gaps = 0.01F;

/// Closer points count as this far apart, which keeps the filter within single precision.
constexpr float least_gap_squared = 0.005F;

/// Priors and pins count for at most this many nats, which a float still adds to others precisely.
constexpr float certain = 1e3F;

/// The variance of estimates that say nothing, so that only the priors count.
constexpr float unobserved = 1e20F;

/// A value this many deviations of its noise beyond any signal is a spike, and is limited.
constexpr float spike_deviations = 6;

/// Nats of evidence for a stretch of silence. Data offer as much about once in e^16 symbols.
constexpr float silence_evidence = 16;

struct stretch {
    std::size_t first, end;
};

/// Page's test on each symbol's evidence. Before and after a burst there are no symbols, and
/// decisions there would interfere with the burst's own.
void find_silences(std::span<const float> evidence, std::vector<stretch>& found)
{
    found.clear();
    for (std::size_t n = 0; n < evidence.size(); ++n) {
        if (evidence[n] <= 0)
            continue;
        stretch best{n, n};
        float sum = 0, most = 0;
        for (; n < evidence.size(); ++n) {
            sum += evidence[n];
            if (sum <= std::max(most - silence_evidence, 0.F))
                break;
            if (sum > most) {
                most = sum;
                best.end = n + 1;
            }
        }
        if (most > silence_evidence)
            found.push_back(best);
    }
}

/// The least size of 2^k or 3 * 2^k that holds `count`.
std::size_t circle_size(std::size_t count)
{
    const std::size_t size = std::bit_ceil(std::max(count, 4 * demapper_padding));
    return size / 4 * 3 >= count ? size / 4 * 3 : size;
}

/// The direction of a line through zero on which all points lie.
std::optional<sample> line_of(std::span<const sample> points)
{
    constexpr float rounding = 1e-5F;
    const sample far = std::ranges::max(points, {}, [](sample point) { return std::norm(point); });
    const sample line = far / std::abs(far);
    const auto on_it = [&](sample point) { return std::abs((point / line).imag()) < rounding; };
    return std::ranges::all_of(points, on_it) ? std::optional(line) : std::nullopt;
}

/// One over the number of equally strong lags that the interference amounts to.
float sparsity(std::span<const sample> lags)
{
    double squares = 0, fourths = 0;
    for (const sample lag : lags) {
        const double power = std::norm(lag);
        squares += power;
        fourths += power * power;
    }
    return squares > 0 ? float(fourths / (squares * squares)) : 0;
}

detector_task turned_real(detector_task task, std::optional<sample> line)
{
    if (line)
        for (sample& point : task.points)
            point = (point / *line).real();
    return task;
}

class ep final : public detector
{
public:
    explicit ep(const detector_task& task)
        : d_line(line_of(task.points)), d_alphabet(turned_real(task, d_line)), d_soft(task.soft),
          d_has_priors(!task.log_priors.empty()), d_chains(d_alphabet.points, d_alphabet.labels)
    {
        const unit_constellation constellation(task.points);
        d_peak = constellation.peak;
        d_gap_squared = std::max(constellation.gap_squared, least_gap_squared);
    }

    observation form() const override { return observation::matched; }

    void check_memory(unsigned memory) const override
    {
        check_range(memory, 0, max_ep_memory, "memory");
    }

    void set_channel(const channel_model& model) override
    {
        d_taps = model.taps;
        if (d_line)
            for (sample& tap : d_taps)
                tap = tap.real();
        d_sparsity = sparsity(std::span(d_taps).subspan(1));
        const float noise =
            std::max(model.noise, std::min(least_noise, least_noise_in_gaps * d_gap_squared));
        d_has_chains = !d_has_priors && d_chains.set_channel(d_taps, noise);
        d_noise = noise * noise_share();
    }

    detector_needs needs() const override
    {
        // The errors of an open end reach back 2 memories with QPSK, 5 with 64QAM and 20 with
        // 256QAM. One strong echo links the symbols in chains, and an error passes up to half of
        // the links.
        constexpr float links = 9;
        const float usual_memories = 2.5F + 0.7F / d_gap_squared;
        constexpr float harmless = 0.64F; // The strength of an echo of 0.5.
        const float strength = std::clamp(4 * energy(std::span(d_taps).subspan(1)), harmless, 1.F);
        const float memories =
            usual_memories + links * d_sparsity * (strength - harmless) / (1 - harmless);
        const std::size_t lookahead = std::size_t(memories * float(memory())) + 32;
        return {.lookahead = lookahead,
                .lead_in = d_soft ? memory() : 0,
                .batch = std::bit_ceil(std::max<std::size_t>(4 * lookahead, 2048)) - memory(),
                .uses_noise = true};
    }

    void detect(const detector_window& window, decisions& out) override
    {
        const std::size_t size = circle_size(window.symbols + memory());
        circular_channel& channel = d_circles.try_emplace(size, size).first->second;
        read_samples(window, channel);
        read_priors(window);
        free_unpinned(window);
        // Symbols that unknown ones follow are not final, and must not sway the rest.
        if (!window.terminated)
            std::fill(d_unknown.end() - std::ptrdiff_t(std::min(memory(), window.symbols / 2)),
                      d_unknown.end(), 0.F);
        const std::span<sample> means = channel.means().first(window.symbols);

        float variance = soften(channel, unobserved);
        std::copy_n(d_posterior.begin(), means.size(), means.begin());
        pin(window, means);
        float spread = estimate(channel, variance);
        for (unsigned round = 0; round < most_rounds && variance > 0; ++round) {
            const float share = std::min(soften(channel, spread) / spread, most_share);
            const float step =
                round == 0 ? 1 : std::min(damping, most_loop_gain / channel.loop_gain());
            move_means(means, share, step);
            pin(window, means);
            variance += step * (share * spread / (1 - share) - variance);
            const float before = std::exchange(spread, estimate(channel, variance));
            if (std::abs(before - spread) < settled * std::min(d_gap_squared / 2, 1.F) * spread)
                break;
        }
        conclude(window, noise_share() / spread, out);
        if (!d_has_chains || !window.prior_llrs.empty())
            return;
        // A wrong symbol that was held at an open end would draw its chain after it.
        free_unpinned(window);
        for (const auto [first, end] : d_silent)
            std::fill_n(&d_unknown[first], end - first, -1.F);
        d_chains.run(d_matched, d_unknown, out);
    }

    fields describe() const override { return {{"detector", std::string("ep")}}; }

private:
    std::size_t memory() const { return d_taps.size() - 1; }

    /// Only half of the noise disturbs points on a line.
    float noise_share() const { return d_line ? 0.5F : 1; }

    void read_samples(const detector_window& window, circular_channel& channel)
    {
        float reach = 0;
        for (const sample tap : d_taps)
            reach += 2 * d_peak * (std::abs(tap.real()) + std::abs(tap.imag()));
        d_estimates.assign(round_up(window.symbols, demapper_padding), {});
        d_posterior.resize(d_estimates.size());
        d_variances.resize(d_estimates.size());
        d_silence.resize(d_estimates.size());
        const std::span<sample> z = std::span(d_estimates).first(window.symbols);
        copy_limited(window.samples.first(z.size()), z.data(),
                     reach + spike_deviations * std::sqrt(d_noise));
        if (d_line)
            for (sample& value : z)
                value = (value * std::conj(*d_line)).real();
        if (d_has_chains)
            d_matched.assign(z.begin(), z.end());
        channel.observe(d_taps, d_noise, z);
    }

    void read_priors(const detector_window& window)
    {
        const std::size_t bits = d_alphabet.bits, row = d_estimates.size();
        d_priors.assign(window.prior_llrs.empty() ? 0 : bits * row, 0);
        for (std::size_t n = 0; n < window.prior_llrs.size() / bits; ++n)
            for (std::size_t bit = 0; bit < bits; ++bit)
                d_priors[bit * row + n] = window.prior_llrs[n * bits + bit];
        limit(d_priors, certain);
    }

    void free_unpinned(const detector_window& window)
    {
        d_unknown.assign(window.symbols, 1);
        std::ranges::transform(window.pins, d_unknown.begin(),
                               [](std::int16_t pin) { return pin < 0 ? 1.F : 0.F; });
    }

    void pin(const detector_window& window, std::span<sample> means) const
    {
        for (const auto [first, end] : d_silent)
            std::ranges::fill(means.subspan(first, end - first), sample{});
        for (std::size_t n = 0; n < window.pins.size(); ++n)
            if (window.pins[n] >= 0)
                means[n] = d_alphabet.points[window.pins[n]];
    }

    /// The filter's turn. Returns the variance of the estimates' errors.
    float estimate(circular_channel& channel, float variance)
    {
        const std::span<sample> estimates = std::span(d_estimates).first(d_unknown.size());
        const float spread = channel.estimate(variance + d_sparsity * d_noise, estimates);
        copy_limited(estimates, estimates.data(),
                     2 * d_peak + spike_deviations * std::sqrt(spread));
        return spread;
    }

    /// The demapper's turn. Returns the posterior variance of the symbols that interfere. Pins make
    /// that less than the mean, and on a sparse channel doubts come in clusters, which make it
    /// more.
    float soften(circular_channel& channel, float spread)
    {
        find_posteriors(d_alphabet, {d_estimates, noise_share() / spread, d_priors},
                        {d_posterior.data(), d_variances.data(), d_silence.data()});
        find_silences(std::span(d_silence).first(d_priors.empty() ? d_unknown.size() : 0),
                      d_silent);
        d_counted = d_unknown;
        for (const auto [first, end] : d_silent)
            std::fill_n(&d_counted[first], end - first, 0.F);
        const std::span<float> variances = std::span(d_variances).first(d_counted.size());
        std::ranges::transform(d_counted, variances, variances.begin(), std::multiplies());
        const float mean = std::reduce(variances.begin(), variances.end()) /
                           std::max(std::reduce(d_counted.begin(), d_counted.end()), 1.F);
        return std::min(channel.variance_among(d_taps, variances),
                        std::max(mean, clustered_share * spread));
    }

    /// The extrinsic mean is the posterior's, less the `share` of it that the filter supplied.
    void move_means(std::span<sample> means, float share, float step) const
    {
        const float gain = step / (1 - share);
        for (std::size_t n = 0; n < means.size(); ++n)
            means[n] = (1 - step) * means[n] + gain * (d_posterior[n] - share * d_estimates[n]);
    }

    void conclude(const detector_window& window, float precision, decisions& out)
    {
        const std::size_t bits = d_soft ? d_alphabet.bits : 0, row = d_estimates.size();
        d_llrs.resize(bits * row);
        out.symbols.resize(row);
        demap(d_alphabet, {d_estimates, precision, d_priors}, out.symbols.data(),
              d_soft ? d_llrs.data() : nullptr);
        out.symbols.resize(window.symbols);
        out.llrs.resize(bits * window.symbols);
        for (std::size_t bit = 0; bit < bits; ++bit)
            for (std::size_t n = 0; n < window.symbols; ++n)
                out.llrs[n * bits + bit] = d_llrs[bit * row + n];
        for (std::size_t n = 0; n < window.pins.size(); ++n) {
            if (window.pins[n] < 0)
                continue;
            out.symbols[n] = std::uint8_t(window.pins[n]);
            for (std::size_t bit = 0; bit < bits; ++bit)
                out.llrs[n * bits + bit] =
                    (unsigned(d_alphabet.labels[out.symbols[n]]) >> (bits - 1 - bit) & 1U) != 0
                        ? certain
                        : -certain;
        }
    }

    std::optional<sample> d_line; ///< If there is one, it is turned onto the real axis.
    demapper_alphabet d_alphabet;
    bool d_soft, d_has_priors;
    chain_search d_chains;
    bool d_has_chains = false;
    float d_peak = 0, d_gap_squared = 0;
    std::vector<sample> d_taps{1.F};
    float d_noise = 1;
    /// A wrong symbol and its one strong interferer confirm each other. So the filter takes the
    /// means to be worse than they claim, by this times the noise.
    float d_sparsity = 0;
    std::map<std::size_t, circular_channel> d_circles; ///< By size.

    aligned_vector<sample> d_matched, d_estimates, d_posterior;
    aligned_vector<float> d_variances, d_silence, d_priors, d_llrs;
    std::vector<stretch> d_silent;
    std::vector<float> d_unknown; ///< 1 for each symbol of the window that is not pinned.
    std::vector<float> d_counted; ///< The same, but 0 in silence.
};

} // namespace

std::unique_ptr<detector> make_ep(const detector_options& /*options*/, const detector_task& task)
{
    require(!task.code, "the detector 'ep' takes no code; decode its LLRs, or use 'm_algorithm'");
    return std::make_unique<ep>(task);
}

} // namespace gr::mlse
