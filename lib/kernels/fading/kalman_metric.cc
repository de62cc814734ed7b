// SPDX-License-Identifier: GPL-3.0-or-later
// The innovations metric of equation 22, with each path's whole past in a Kalman filter of its own.
// It needs no table, so it suits long pulses, wide delay profiles and QAM.
#include "kernels/fading/kalman_ops.h"
#include "kernels/fading/statistics_fit.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <limits>
#include <numbers>

namespace gr::mlse::fading
{
namespace
{

/// Symbols after which a new filter predicts nearly as well as an old one.
constexpr std::size_t settling_symbols = 8;
/// Below this, the rounding of floats could make a covariance indefinite.
constexpr double least_noise = 3e-5;
/// The faint start of a pulse is not searched, so this metric cannot gain on weaker interference.
constexpr double truncation_noise = 1e-3;
/// A block's power counts as much as this share of its innovations: a few independent gains.
constexpr double level_weight = 0.02;
/// The spread of slow fading changes with the paths' strengths, so it is fitted often.
constexpr unsigned blocks_between_fits = 2;

/// The filter's model for some statistics.
class filter_design
{
public:
    explicit filter_design(const configuration& config) : d_config(config), d_basis(config) {}

    void set(const statistics& channel)
    {
        d_basis.set(channel.spread, channel.noise());
        d_model = {d_basis.size(), d_basis.span(), d_config.sps, d_basis.pulses()};
        const double noise =
            std::max(channel.noise(), least_noise) + d_basis.leakage() / d_config.sps;
        set_oscillator(channel.doppler, noise);

        // A new filter has not seen the symbols before its first, so their pulses are noise to it.
        const std::size_t taps = std::size_t{d_model.span} * d_config.sps;
        const float power = energy(d_config.digit_values) / float(d_config.alphabet);
        d_noise.assign((block_symbols + d_model.span) * d_config.sps, float(noise));
        for (std::size_t t = taps; t-- > d_config.sps;) {
            float unseen = d_noise[t];
            for (std::size_t b = 0; b < d_model.bases; ++b)
                unseen += power * std::norm(d_model.pulses[b * taps + t]);
            d_noise[t - d_config.sps] = unseen;
        }
    }

    const kalman_model& model() const { return d_model; }
    const delay_basis& basis() const { return d_basis; }
    /// The noise in the samples of a filter's symbols, from its k-th on.
    const float* noise(std::size_t k) const
    {
        return &d_noise[std::min<std::size_t>(k, d_model.span) * d_config.sps];
    }

private:
    // The oscillator has the spectrum's first lag. Its damping is the one that tracks a Jakes
    // spectrum best, after Ghandour-Haidar, Ros and Brossier (2012).
    void set_oscillator(double doppler, double noise)
    {
        const double turn = std::numbers::pi * std::max(doppler, least_doppler) / d_config.sps;
        const double change = 1 - scattered_correlation(d_config.spectrum, turn / std::numbers::pi);
        const double path_noise = noise * d_config.sps * d_model.bases;
        const double damping = std::min(turn * std::pow(turn * path_noise, 0.2), 0.5);
        d_model.change = float(change);
        d_model.keep = float(1 - damping);
        d_model.pull = float((2 - damping) * change);
        d_model.drive = float(damping * (2 - damping) * change * (2 - change));
    }

    const configuration& d_config;
    delay_basis d_basis;
    kalman_model d_model;
    std::vector<float> d_noise;
};

class kalman_metric final : public metric
{
public:
    explicit kalman_metric(const configuration& config)
        : d_config(config), d_fit(config, blocks_between_fits), d_design(config),
          d_candidate(config), d_rows(config.given.antennas)
    {
    }

    void assume(const statistics& channel) override
    {
        d_fit.assume(channel);
        d_design.set(channel);
    }

    statistics measure() override { return d_fit.estimate(); }

    bool is_far_off() override { return d_fit.estimate().is_far_off(d_config); }

    double selectivity() const override
    {
        return d_design.basis().interference() / (d_fit.estimate().noise() + truncation_noise);
    }

    void load(const block& in, const normalized_rows& rows, bool cold) override
    {
        d_normalized = &rows;
        d_row_starts.clear();
        for (std::size_t a = 0; a < rows.size(); ++a) {
            take_offset_off(rows[a], d_fit.estimate().cfo, d_config.sps, d_rows[a]);
            d_row_starts.push_back(d_rows[a].data());
        }
        d_replayed = cold ? 0
                          : std::min<std::uint64_t>(
                                {in.first, lead_samples / d_config.sps, 64 / d_config.bits});
    }

    step_rule extend(std::size_t k, std::span<const survivor> from, float* costs) override
    {
        if (k == 0)
            replay(from);
        const std::size_t alphabet = d_config.alphabet;
        make_room(from.size() * alphabet);
        const sample turn = rotation_at(d_replayed + k);
        for (std::size_t s = 0; s < from.size(); ++s)
            for (unsigned digit = 0; digit < alphabet; ++digit)
                set_branch(s * alphabet + digit, s, digit, turn);
        step(d_replayed + k);
        for (std::size_t s = 0, n = 0; s < from.size(); ++s)
            for (unsigned digit = 0; digit < alphabet; ++digit, ++n)
                costs[n] = from[s].cost + d_branches.costs[n];

        const kalman_model& model = d_design.model();
        const std::size_t each = model.bases * (model.span + 4 * model.bases + 3 * d_rows.size());
        return {d_config.mask(d_config.memory), fixed_margin(d_config),
                unsigned(d_branches.count * model.sps * each)};
    }

    void advance(std::size_t /*k*/, std::span<const survivor> kept) override
    {
        d_next.clear();
        for (const survivor& one : kept)
            d_next.push_back({std::int32_t(one.parent * d_config.alphabet + one.digit),
                              d_config.next_symbol(d_ends[one.parent].symbol, one.digit)});
        d_ends.swap(d_next);
    }

    std::size_t reach() const override { return d_design.model().span + settling_symbols; }

    double whiten(unsigned antenna, std::span<const sample> row, path along, symbol_range over,
                  std::span<sample> out) override
    {
        // Any row but the loaded one probes the filter's response, which must then be linear.
        kalman_model model = d_design.model();
        if (row.data() != (*d_normalized)[antenna].data())
            model.outlier = std::numeric_limits<float>::infinity();
        return whiten_by(model, d_design, d_fit.estimate().cfo, row, along, over, out);
    }

    std::optional<double> centre_of_paths(path along, symbol_range over) override
    {
        if (!d_config.learns_profile())
            return {};
        const kalman_model& model = d_design.model();
        const std::size_t taps = std::size_t{model.span} * model.sps;
        double moment = 0, whole = tiny;
        for (const std::vector<sample>& row : *d_normalized) {
            trace(model, d_design, d_fit.estimate().cfo, row, along, over);
            for (std::size_t k = reach(); k < d_symbols.size(); ++k) {
                for (std::size_t t = 0; t < taps; ++t) {
                    sample response;
                    for (std::size_t b = 0; b < model.bases; ++b)
                        response += d_trace.gains[k * model.bases + b] * model.pulses[b * taps + t];
                    whole += std::norm(response);
                    moment +=
                        std::norm(response) * (double(t) / model.sps - delay_basis::precursor);
                }
            }
        }
        return moment / whole;
    }

    bool learn(path along, symbol_range over, std::span<const double> weights, bool afresh) override
    {
        const auto whiten_row = [&](const statistics& channel, std::size_t a,
                                    std::span<sample> out) {
            d_candidate.set(channel);
            const std::span<const sample> row = (*d_normalized)[a];
            const double log_variance =
                whiten_by(d_candidate.model(), d_candidate, channel.cfo, row, along, over, out);
            // The innovations of slow fading hardly show its level, but its power does.
            const double power = (typical_power(row) + tiny) / (typical_power(out) + tiny) /
                                 (1.0 / d_config.sps + channel.noise());
            return log_variance + level_weight * (power - std::log(power));
        };
        if (!d_fit.learn(whiten_row, over.size(), weights, afresh))
            return false;
        d_design.set(d_fit.estimate());
        return true;
    }

private:
    /// A survivor's filter in the bank, and its newest symbol as that filter counts phases.
    struct path_end {
        std::int32_t filter = 0;
        std::uint8_t symbol = 0;
    };

    sample rotation_at(std::size_t symbol) const
    {
        const double rotation = d_config.given.rotation;
        return rotation == 0 ? 1 : sample(std::polar(1.0, rotation * double(symbol)));
    }

    void make_room(std::size_t count)
    {
        d_branches.count = count;
        d_branches.parents.assign(count + kalman_bank::padding, 0);
        for (std::vector<float>* each : {&d_branches.real, &d_branches.imag, &d_branches.costs})
            each->resize(count + kalman_bank::padding);
    }

    void set_branch(std::size_t number, std::size_t parent, unsigned digit, sample turn)
    {
        const path_end end = d_ends[parent];
        const sample point = turn * d_config.digit_values[d_config.next_symbol(end.symbol, digit)];
        d_branches.parents[number] = end.filter;
        d_branches.real[number] = point.real();
        d_branches.imag[number] = point.imag();
    }

    /// Runs the branches through a symbol, counted from the first that was replayed.
    void step(std::size_t symbol)
    {
        const std::size_t first = lead_samples + symbol * d_config.sps - d_replayed * d_config.sps;
        step_filters(d_design.model(), {d_row_starts, first, d_design.noise(symbol)}, d_bank,
                     d_branches, d_spare_bank);
        std::swap(d_bank, d_spare_bank);
    }

    /// The model changes between blocks, so each survivor's filter is made anew from its history.
    void replay(std::span<const survivor> from)
    {
        start_filter(d_design.model(), unsigned(d_rows.size()), d_bank);
        d_ends.assign(from.size(), {});
        make_room(from.size());
        for (std::size_t k = 0; k < d_replayed; ++k) {
            for (std::size_t s = 0; s < from.size(); ++s) {
                const unsigned digit =
                    from[s].history >> (d_replayed - 1 - k) * d_config.bits & d_config.mask(1);
                set_branch(s, s, digit, rotation_at(k));
                d_ends[s] = {std::int32_t(s), d_config.next_symbol(d_ends[s].symbol, digit)};
            }
            step(k);
        }
    }

    void trace(const kalman_model& model, const filter_design& design, double cfo,
               std::span<const sample> row, path along, symbol_range over)
    {
        const std::size_t begin = over.begin - reach();
        take_offset_off(row, cfo, d_config.sps, d_scratch);
        d_symbols.clear();
        for (std::size_t k = begin, symbol = 0; k < over.end; ++k) {
            symbol = d_config.next_symbol(symbol, along[k].digit);
            d_symbols.push_back(d_config.digit_values[symbol] * rotation_at(k));
        }
        filter_path(model, d_symbols, &d_scratch[lead_samples + begin * d_config.sps],
                    design.noise(0), d_trace);
    }

    double whiten_by(const kalman_model& model, const filter_design& design, double cfo,
                     std::span<const sample> row, path along, symbol_range over,
                     std::span<sample> out)
    {
        trace(model, design, cfo, row, along, over);
        std::ranges::copy(std::span(d_trace.innovations).last(out.size()), out.begin());
        double log_variance = 0;
        for (const float variance : std::span(d_trace.variances).last(out.size()))
            log_variance += std::log(variance);
        return log_variance / double(out.size());
    }

    const configuration& d_config;
    statistics_fit d_fit;
    filter_design d_design;
    filter_design d_candidate; ///< For the statistics that a fit tries.

    const normalized_rows* d_normalized = nullptr;
    normalized_rows d_rows; ///< With no carrier offset.
    std::vector<const sample*> d_row_starts;
    std::size_t d_replayed = 0; ///< Symbols before the block that the filters start from.

    kalman_bank d_bank, d_spare_bank;
    kalman_branches d_branches;
    std::vector<path_end> d_ends, d_next;

    std::vector<sample> d_scratch, d_symbols;
    kalman_trace d_trace;
};

} // namespace

std::unique_ptr<metric> make_kalman_metric(const configuration& config)
{
    return std::make_unique<kalman_metric>(config);
}

} // namespace gr::mlse::fading
