// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/predictor.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <numbers>

namespace gr::mlse::fading
{
namespace
{

constexpr double rotation = 2 * std::numbers::pi;
constexpr std::size_t samples_between_designs = 900;
constexpr double samples_remembered = 4000;

} // namespace

void predictor::assume(const statistics& channel)
{
    d_statistics = channel;
    d_fitted = d_has_unbounded = false;
    d_far_off.reset();
    d_error = 1;
    d_past = d_recent = {};
    d_past_samples = d_recent_samples = 0;
    design(modelled(channel));
}

bool predictor::learn(std::span<const sample> channel, double weight, bool afresh)
{
    if (d_config->given.doppler && d_config->given.snr_db && d_config->given.max_cfo == 0)
        return false;
    if (afresh)
        assume(d_statistics);
    d_recent.blend(1, sum_of_products(channel), weight);
    d_recent_samples += channel.size() - d_config->order;
    if (d_recent_samples < std::min(d_past_samples / 2, samples_between_designs))
        return false;
    fold_in_recent();
    if (!blind())
        fit(d_statistics, d_fitted);
    const covariance seen = normalized(d_past);
    design(blind() ? seen : modelled(d_statistics));
    d_error = filter(d_config->order).variance_on(seen);
    return true;
}

statistics predictor::measure()
{
    if (is_far_off() || (blind() && is_off_centre()))
        return d_unbounded;
    if (blind() && d_past_samples > 0)
        fit(d_statistics, d_fitted);
    return d_statistics;
}

bool predictor::is_off_centre() const
{
    return d_past_samples > 0 &&
           std::abs(std::arg(d_past(0, 1))) > rotation * offset_reach(*d_config);
}

// Wrong steps that recur spread the spectrum further than fading of up to 1 / 2M does, which takes
// (pi / M)^2 / 4 off the first lag. Steps that are halfway between the points take off twice that.
bool predictor::is_too_wide() const
{
    if (d_past_samples == 0 || !blind())
        return false;
    const double lost = 1 - std::abs(d_model(0, 1)) - d_error;
    constexpr double between = 0.6; // Of the loss of halfway steps, of which fading has half.
    return lost > between * (1 - std::cos(std::numbers::pi / d_config->alphabet));
}

// A direct ray pulls the centre of power aside, so it takes a fit to show an offset.
bool predictor::is_far_off()
{
    if (!is_off_centre() && !is_too_wide())
        return false;
    if (!d_far_off) {
        fit(d_unbounded, d_has_unbounded, widest_reach(*d_config));
        // A spectrum in several pieces is predictable, and yet no fading.
        constexpr double mismatch = 4;
        const double as_fading =
            whitener(modelled(d_unbounded), d_config->order).variance_on(normalized(d_past));
        d_far_off =
            d_unbounded.is_far_off(*d_config) || (is_too_wide() && as_fading > mismatch * d_error);
    }
    return *d_far_off;
}

const whitener& predictor::filter(unsigned order)
{
    std::optional<whitener>& known = d_filters[order];
    return known ? *known : known.emplace(d_model, order);
}

double predictor::centre() const { return std::arg(d_model(0, 1)) / rotation; }

void predictor::shift(double cycles)
{
    for (unsigned i = 0; i <= d_config->order; ++i) {
        for (unsigned j = 0; j <= d_config->order; ++j) {
            const complex_double phasor = std::polar(1.0, rotation * cycles * (double(j) - i));
            for (covariance* each : {&d_past, &d_recent, &d_model})
                (*each)(i, j) *= phasor;
        }
    }
    d_fitted = d_has_unbounded = false;
    d_far_off.reset();
    design(d_model);
}

covariance predictor::sum_of_products(std::span<const sample> channel) const
{
    const std::size_t order = d_config->order;
    const auto product = [&](std::size_t at, std::size_t lag) {
        return complex_double(channel[at]) * std::conj(complex_double(channel[at - lag]));
    };
    std::array<sample, max_order + 1> first_row;
    correlate(channel.subspan(order), channel.data(), std::span(first_row).first(order + 1));
    covariance sums;
    for (std::size_t lag = 0; lag <= order; ++lag) {
        // Down a diagonal, the sum gains a term at its start and loses one at its end.
        sums(0, lag) = first_row[order - lag];
        for (std::size_t i = 1; i + lag <= order; ++i)
            sums(i, i + lag) = sums(i - 1, i - 1 + lag) + product(order - i, lag) -
                               product(channel.size() - i, lag);
    }
    return sums;
}

/// From the upper triangle of sums to a whole covariance of unit power.
covariance predictor::normalized(const covariance& sums) const
{
    constexpr double rounding_floor = 3e-6;
    const std::size_t order = d_config->order;
    const double scale = 1 / (sums(0, 0) + sums(order, order)).real();
    covariance result;
    for (std::size_t i = 0; i <= order; ++i) {
        // Fading looks the same run backwards, which doubles the data.
        for (std::size_t j = i; j <= order; ++j) {
            result(i, j) = scale * (sums(i, j) + sums(order - j, order - i));
            result(j, i) = std::conj(result(i, j));
        }
        result(i, i) = result(i, i).real() + rounding_floor;
    }
    return result;
}

covariance predictor::modelled(const statistics& channel) const
{
    const double noise = channel.noise();
    covariance result;
    for (unsigned lag = 0; lag <= d_config->order; ++lag) {
        const complex_double value =
            lag == 0 ? 1
                     : path_correlation(*d_config, channel.doppler, d_config->given.k_factor, lag) *
                           std::polar(1 / (1 + noise), rotation * channel.cfo * lag);
        for (unsigned i = 0; i + lag <= d_config->order; ++i) {
            result(i, i + lag) = value;
            result(i + lag, i) = std::conj(value);
        }
    }
    return result;
}

// Fading that has slowed leaves old power outside its band, which takes long to decay below the
// noise. So the past is dropped at once if the recent samples predict themselves much better.
void predictor::fold_in_recent()
{
    const unsigned order = d_config->order;
    const auto samples = double(d_recent_samples);
    bool stale = d_past_samples == 0;
    if (!stale) {
        const covariance recent = normalized(d_recent);
        const whitener old = blind() ? filter(order) : whitener(normalized(d_past), order);
        // A fit gains order / samples on its own data. This is three times that, and a tenth.
        const double by_chance = 1.1 + 3 * order / samples;
        stale = old.variance_on(recent) > by_chance * whitener(recent, order).variance;
    }
    d_past.blend(stale ? 0 : std::exp(-samples / samples_remembered), d_recent, 1);
    d_past_samples = d_recent_samples + (stale ? 0 : d_past_samples);
    d_fitted = d_fitted && !stale;
    d_has_unbounded = d_has_unbounded && !stale;
    d_far_off.reset();
    d_recent = {};
    d_recent_samples = 0;
}

void predictor::fit(statistics& estimate, bool& fitted, std::optional<double> reach) const
{
    const covariance seen = normalized(d_past);
    const cost_function cost = [&](const statistics& channel) {
        const whitener candidate(modelled(channel), d_config->order);
        return std::log(candidate.variance) + candidate.variance_on(seen) / candidate.variance;
    };
    if (!fitted) {
        // The first lag gives the centre of the spectrum and, near enough, its width.
        constexpr double least_start = 1e-3, most_start = 0.2; // Within them, that holds.
        const double limit = reach.value_or(d_config->given.max_cfo);
        const double spread = std::sqrt(std::max(1 - std::abs(seen(0, 1)), 0.0)) / std::numbers::pi;
        estimate = {std::clamp(spread, least_start, most_start),
                    -10 * std::log10(whitener(seen, d_config->order).variance),
                    std::clamp(std::arg(seen(0, 1)) / rotation, -limit, limit)};
        estimate = estimate.with_given(*d_config);
    }
    converge(estimate, *d_config, cost, reach);
    fitted = true;
}

void predictor::design(const covariance& model)
{
    d_model = model;
    std::ranges::fill(d_filters, std::nullopt);
}

} // namespace gr::mlse::fading
