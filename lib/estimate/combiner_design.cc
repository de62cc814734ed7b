// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/combiner_design.h"

#include "dsp/sample_moves.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

#include <numbers>

namespace gr::mlse
{
namespace
{
constexpr std::int64_t rows_before = 16; // The highest order of a predictor.
constexpr float root_two = std::numbers::sqrt2_v<float>;

/// The filter that whitens a matched filter's output, and the minimum-phase channel that it leaves.
struct spectral_factor {
    explicit spectral_factor(const array_model& model)
    {
        // Of the noise, and of the signal. Without them the filter would ring for long at a null.
        constexpr double noise_share = 0.1, signal_share = 0.003;
        const std::int64_t span = model.lags.size();
        std::vector<complex_double> s(std::min(3 * span, span + max_channel_memory));
        for (const std::vector<sample>& taps : model.taps)
            for (std::int64_t l = 0; l < span; ++l)
                s[l] += complex_double(inner(std::span(taps).subspan(l), taps.data()));
        std::vector<complex_double> loaded = s;
        loaded[0] += noise_share + signal_share * s[0].real();
        prediction whitening = predict(loaded);
        constexpr double negligible = 1e-4;
        for (double lost = 0; (lost += std::norm(whitening.filter.back())) < negligible;)
            whitening.filter.pop_back();
        for (const complex_double tap : whitening.filter)
            filter.emplace_back(std::conj(tap) / std::sqrt(whitening.errors.back()));
        channel.resize(span);
        for (std::int64_t l = 0; l < span; ++l)
            for (std::int64_t i = 0; i < std::ssize(filter) && l + i < span; ++i)
                channel[l] += filter[i] * sample(s[l + i]);
    }

    std::vector<sample> filter, channel;
};

/// The mean of so many symbols, or 0 if it may be chance. Taken off a strong rival, a chance mean
/// would leave a tone far above the noise.
sample evident_offset(std::span<const sample> raw, double symbols)
{
    constexpr double nats = 12;
    const sample offset = mean(raw);
    return std::norm(offset) * symbols * double(raw.size()) > nats * spread_about(raw, offset)
               ? dc_offset(raw)
               : 0;
}

std::vector<sample> convolve(std::span<const sample> one, std::span<const sample> other)
{
    std::vector<sample> out(one.size() + other.size() - 1), padded(out.size() + one.size());
    std::ranges::copy(other, &padded[one.size() - 1]);
    fir(std::vector(one.rbegin(), one.rend()), padded.data(), out);
    return out;
}

/// What one branch adds to the output: through the whitener, the matched filter and `factor`.
std::vector<sample> branch_filter(const array_model& model, std::size_t branch,
                                  std::span<const sample> factor)
{
    std::vector<sample> matched(model.order + model.lags.size());
    for (std::size_t b = 0; b < model.taps.size(); ++b)
        for (std::int64_t i = 0; i <= model.order; ++i)
            for (std::int64_t l = 0; l < model.lags.size(); ++l)
                matched[i + l] += model.whitener[b][branch][i] * std::conj(model.taps[b][l]);
    return convolve(matched, factor);
}
} // namespace

void combiner_design::measure_levels(const channel_estimate& state, symbol_range rows)
{
    constexpr std::int64_t around = 192;
    const auto position = [&](std::int64_t row) { return std::int64_t(state.position_of(row, 0)); };
    d_middle = state.position_of((rows.first + rows.end) / 2, 0);
    d_dc.clear();
    d_gains.clear();
    for (std::size_t antenna = 0; antenna < std::size_t(d_signal.antennas); ++antenna) {
        d_dc.push_back(evident_offset(
            d_source.raw(position(rows.first - around), position(rows.end + around), antenna),
            double(rows.size() + 2 * around)));
        sync_state plain = tuned_to(state.sync.carrier.slope, d_dc.back());
        plain.narrow = state.sync.narrow;
        const std::span<sample> seen = at_least(d_samples, rows.size() * state.sps);
        d_source.read_antenna(plain, antenna, position(rows.first), seen);
        const float power = energy(seen) / float(seen.size());
        d_gains.push_back(power > 1e-30F ? 1 / std::sqrt(power) : 0);
    }
}

combiner combiner_design::input_for(const channel_estimate& state, bool real) const
{
    combiner input;
    input.gives = real ? combiner::output::real_symbols : combiner::output::symbols;
    input.dc = d_dc;
    input.strongest =
        std::ranges::max_element(d_gains, {}, [](float gain) { return gain > 0 ? 1 / gain : 0; }) -
        d_gains.begin();
    input.carrier_origin = d_middle;
    input.carrier = state.sync.carrier_at(d_middle);
    input.carrier.curvature = 0;
    input.carrier.slope +=
        real ? d_signal.config.rotation / (double(state.sps) * state.sync.rate) : 0;
    return input;
}

void combiner_design::read(const channel_estimate& state, const combiner& input, symbol_range rows)
{
    const std::int64_t sps = state.sps, count = rows.size() + rows_before;
    d_branches.real = input.gives == combiner::output::real_symbols;
    d_branches.first = rows.first - rows_before;
    d_branches.planes.resize(d_signal.antennas * sps * (d_branches.real ? 2 : 1));
    auto plane = d_branches.planes.begin();
    for (std::size_t antenna = 0; antenna < d_gains.size(); ++antenna) {
        d_input = input.input_sync(state.sync, antenna);
        d_input.gain = d_gains[antenna];
        const std::span<sample> seen = at_least(d_samples, count * sps);
        d_source.read_antenna(d_input, antenna, d_branches.first * sps, seen);
        for (std::int64_t phase = 0; phase < sps; ++phase) {
            std::vector<sample>& whole = *plane++;
            whole.resize(count);
            pick(&seen[phase], sps, whole);
            if (!d_branches.real)
                continue;
            std::vector<sample>& imaginary = *plane++;
            imaginary.resize(count);
            for (std::int64_t row = 0; row < count; ++row) {
                imaginary[row] = root_two * whole[row].imag();
                whole[row] = root_two * whole[row].real();
            }
        }
    }
}

const sample* combiner_design::symbols_for(channel_estimate& state, symbol_range rows,
                                           symbol_range lags)
{
    const std::int64_t first = rows.first - lags.end + 1;
    const std::span<const sample> held = state.symbols.range(first, rows.end - lags.first);
    d_symbols.assign(held.begin(), held.end());
    if (d_branches.real) {
        rotate(d_symbols, -d_signal.config.rotation * double(first), -d_signal.config.rotation);
        for (sample& symbol : d_symbols)
            symbol = symbol.real();
    } else {
        move_to_carrier(state.sync, d_input, (first + (lags.first + lags.end) / 2) * state.sps,
                        state.sps, d_symbols);
    }
    return d_symbols.data();
}

array_regression* combiner_design::regress(channel_estimate& state, symbol_range rows,
                                           symbol_range lags)
{
    // Silence, as after a stream's end, has no level to scale a combiner to.
    return rows.size() > lags.size() + 2 && std::ranges::max(d_gains) > 0 &&
                   d_regression.prepare(d_branches, symbols_for(state, rows, lags), rows, lags,
                                        array_regression::highest_order(d_branches.planes.size(),
                                                                        rows.size(), lags.size()))
               ? &d_regression
               : nullptr;
}

/// One Gauss-Newton step, in radians per symbol. A turn of the input moves the rival too.
double combiner_design::frequency_error(channel_estimate& state, const array_model& model,
                                        symbol_range rows)
{
    branch_rows turned = d_branches;
    for (std::size_t b = 0; b < turned.planes.size(); ++b)
        for (std::int64_t n = 0; n < std::ssize(turned.planes[b]); ++n)
            turned.planes[b][n] = d_branches.planes[b ^ 1U][n] * (b % 2 == 0 ? 1.F : -1.F) *
                                  (float(2 * (n + turned.first) - rows.first - rows.end + 1) / 2);
    const sample* symbols = symbols_for(state, rows, model.lags);
    std::vector<sample> residual, slope, taps;
    double along = 0, steepness = 1;
    for (std::size_t b = 0; b < turned.planes.size(); ++b) {
        model.whiten(d_branches, b, rows, residual);
        taps.assign(model.taps[b].rbegin(), model.taps[b].rend());
        for (sample& tap : taps)
            tap = -tap;
        fir_add(taps, symbols, residual);
        model.whiten(turned, b, rows, slope);
        along += inner(residual, slope.data()).real();
        steepness += energy(slope);
    }
    return -along / steepness;
}

std::optional<array_model> combiner_design::fit(channel_estimate& state, combiner& input,
                                                symbol_range symbols, symbol_range lags)
{
    const symbol_range all{symbols.first + lags.first, symbols.end + lags.end};
    if (input.gives != combiner::output::real_symbols)
        input = input_for(state, false);
    read(state, input, all);
    array_regression* wide = regress(state, rows_within(symbols, lags), lags);
    if (wide == nullptr)
        return {};
    const array_model first = wide->model(wide->best_order());
    lags = first.useful_lags();
    const symbol_range rows = rows_within(symbols, lags);
    if (first.real) {
        const double middle = state.position_of((rows.first + rows.end) / 2, 0);
        input.carrier = input.carrier.after(middle - input.carrier_origin);
        input.carrier_origin = middle;
        input.carrier.slope +=
            frequency_error(state, first, rows_within(symbols, first.lags)) / double(state.sps);
        read(state, input, all);
    }
    array_regression* fitted = regress(state, rows, lags);
    return fitted != nullptr ? fitted->model(fitted->best_order()) : first;
}

void combiner_design::install(array_model& model, combiner input, channel_estimate& state) const
{
    const std::int64_t sps = state.sps, parts = model.real ? 2 : 1;
    const std::vector<float> powers = model.power_by_lag();
    const std::int64_t peak = std::ranges::max_element(powers) - powers.begin();
    spectral_factor factor(model);

    input.filters.assign(d_gains.size(), {{}, std::size_t((model.order + peak) * sps)});
    double norm = 1e-60;
    for (std::int64_t b = 0; b < std::ssize(model.taps); ++b) {
        const std::int64_t antenna = b / parts / sps;
        const std::vector<sample> filter = branch_filter(model, b, factor.filter);
        const sample weight = d_gains[antenna] / std::ranges::max(d_gains) *
                              (!model.real  ? 1
                               : b % 2 == 0 ? root_two
                                            : sample(0, -root_two));
        std::vector<sample>& taps = input.filters[antenna].taps;
        taps.resize(filter.size() * sps);
        for (std::int64_t i = 0; i < std::ssize(filter); ++i)
            taps[i * sps + b / parts % sps] += weight * filter[i];
        norm += std::norm(weight) * energy(filter);
    }
    // The output is on the input's scale, and the estimate's gain brings it to unit power.
    for (filter_taps& filter : input.filters)
        for (sample& tap : filter.taps)
            tap *= float(1 / std::sqrt(norm));
    const double level = 1 / (std::sqrt(norm) * std::ranges::max(d_gains)), noise = double(parts),
                 gain = 1 / std::sqrt(energy(factor.channel) + noise * double(sps));
    input.noise = float(level * std::sqrt(noise));
    state.sync.gain = float(gain / level);
    state.sync.limit = sync_state{}.limit;
    state.sync.leakage = 0;
    state.real_input = false;
    state.noise.clear();
    state.noise.assume_white(gain * gain * noise * std::sqrt(model.optimism));

    const std::int64_t lag = model.lags.first + peak;
    if (model.real) {
        const double rotation = d_signal.config.rotation,
                     at = state.sync.position_of(double(lag * sps));
        state.sync.detail.reset();
        input.position = state.sync.carrier_origin = at;
        input.rate = state.sync.rate;
        state.sync.carrier = input.carrier.after(at - input.carrier_origin);
        state.sync.carrier.slope -= rotation / (double(sps) * state.sync.rate);
        rotate(factor.channel, 0, rotation);
    }
    state.sync.combining = std::make_shared<const combiner>(std::move(input));

    const std::span<const float> pulse = combined_pulse(sps);
    const std::int64_t lead = lag - std::ssize(pulse) / 2 / sps;
    state.reframe(lead, model.lags.size() + std::ssize(pulse) / sps);
    std::ranges::fill(state.taps, sample{});
    for (std::int64_t l = 0; l < model.lags.size(); ++l)
        for (std::int64_t i = 0; i < std::ssize(pulse); ++i)
            state.taps[l * sps + i] += factor.channel[l] * pulse[i] * float(gain);
    model.lags = {model.lags.first - lead, model.lags.end - lead};
}

} // namespace gr::mlse
