// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/boundary_detector.h"

#include "dsp/vector_ops.h"
#include "estimate/training_test.h"

namespace gr::mlse
{
namespace
{
/// Symbols beyond an edge on which hypotheses are compared.
constexpr std::int64_t beyond = 6;
} // namespace

double boundary_detector::noise() const
{
    return d_estimate.noise.in_band + 0.1 * d_equalizer.noise_floor() * d_estimate.energy();
}

/// Minus the log-likelihood of the rows in which these symbols peak.
double boundary_detector::cost(std::int64_t first, std::int64_t end)
{
    d_rows.compare(d_source, d_estimate, first + d_estimate.centre(), end + d_estimate.centre());
    return energy(d_rows.residual()) / noise();
}

void boundary_detector::settle_start(std::int64_t first, std::int64_t known)
{
    const std::int64_t lead = first - d_estimate.span() - beyond;
    const std::int64_t end = std::min(known, first + 24 + d_equalizer.lookahead()),
                       judged = std::min(known, first + 24);
    const auto attempt = [&](std::int64_t from) {
        std::ranges::fill(
            d_estimate.symbols.range(lead - max_channel_memory - d_estimate.span(), first),
            sample{});
        d_equalizer.detect(d_estimate, {from, end, end == known, 0});
        return cost(first - beyond, judged);
    };
    const double silent = attempt(first);
    if (attempt(lead) + 0.6 * beyond * d_signal.entropy() > silent)
        std::ranges::fill(d_estimate.symbols.range(lead, first), sample{});
}

bool boundary_detector::ends_in_silence(symbol_window plan)
{
    const double continued =
        cost(plan.first, plan.end + beyond) + 0.6 * beyond * d_signal.entropy();
    std::ranges::fill(d_estimate.symbols.range(plan.end, plan.end + max_channel_memory +
                                                             d_estimate.span() + beyond),
                      sample{});
    plan.terminated = true;
    d_equalizer.detect(d_estimate, plan);
    return cost(plan.first, plan.end + beyond) < continued;
}

bool boundary_detector::stops_early(std::int64_t end)
{
    const std::int64_t last = end + d_estimate.centre(), longest = std::min<std::int64_t>(end, 48);
    d_rows.compare(d_source, d_estimate, last - longest, last);
    for (std::int64_t count = longest; count >= 6; count /= 2) {
        d_rows.narrow(last - count, last);
        const auto [modelled, gain] = d_rows.match();
        // In a null, the detector explains silence by symbols that would hardly show.
        const bool should_show = count >= 20 &&
                                 double(count) * d_estimate.energy() > 150 * noise() &&
                                 std::abs(d_signal.constellation.mean) < 0.01F;
        if (modelled > 18 * noise() ? std::abs(gain) < 0.25 : should_show)
            return true;
    }
    return false;
}

bool boundary_detector::has_bad_stretch(std::int64_t first, std::int64_t end)
{
    constexpr std::int64_t stretch = 16;
    const std::int64_t sps = d_estimate.sps, length = d_signal.frame.training().size();
    d_rows.compare(d_source, d_estimate, first + d_estimate.centre(), end + d_estimate.centre());
    const auto left_in = [&](std::int64_t from, std::int64_t count) {
        return energy(d_rows.residual().subspan((from - first) * sps, count * sps)) / double(count);
    };
    const double least = left_in(0, length);
    double most = 0;
    for (std::int64_t from = first; from + stretch <= end; from += stretch / 2)
        most = std::max(most, left_in(from, stretch));
    return most > 3.5 * least && most - least > 4 * d_equalizer.noise_floor() * d_estimate.energy();
}

/// The symbols by which a pulse starts before its centre.
std::int64_t boundary_detector::onset() const
{
    std::int64_t lag = 0;
    while (lag < d_estimate.centre() &&
           energy(std::span(d_estimate.taps).first((lag + 1) * d_estimate.sps)) <
               0.02 * d_estimate.energy())
        ++lag;
    return d_estimate.centre() - lag;
}

std::int64_t boundary_detector::quiet_since(std::int64_t first, std::int64_t end)
{
    const std::int64_t sps = d_estimate.sps,
                       count = std::max(end - onset() - first, std::int64_t(0));
    const auto x = d_source.read(d_estimate.sync, (first + d_estimate.centre()) * sps,
                                 (first + d_estimate.centre() + count) * sps);
    const double between =
        double(sps) * d_estimate.noise.power + d_signal.quiet_share * d_estimate.energy();
    std::int64_t best = end;
    double sum = 0, most = 0;
    for (std::int64_t row = count; row-- > 0;) {
        sum += between - energy(x.subspan(row * sps, sps));
        if (sum > most) {
            most = sum;
            best = first + row;
        }
    }
    return best;
}

std::int64_t boundary_detector::find_end(symbol_window plan, std::int64_t low, std::int64_t high,
                                         std::int64_t latest)
{
    const std::int64_t judged = std::min(high + beyond, latest - onset());
    std::int64_t best = plan.first;
    double least = std::numeric_limits<double>::max();
    for (plan.end = plan.first; plan.end <= high; plan.end += d_signal.step()) {
        if (plan.end < low)
            continue;
        // A symbol must explain more than choosing among the points could. Frames often abut,
        // though, and then the last symbols run into the next signal.
        plan.terminated = plan.end < latest;
        const double price = double(std::min(plan.end, judged) - plan.first) * d_signal.entropy() -
                             (plan.terminated ? 0 : 10);
        std::ranges::fill(d_estimate.symbols.range(plan.end, high + max_channel_memory +
                                                                 d_estimate.span() + beyond),
                          sample{});
        if (plan.end > plan.first)
            d_equalizer.detect(d_estimate,
                               {plan.first, plan.end + (plan.terminated ? 0 : 24 * d_signal.step()),
                                plan.terminated, plan.code_state});
        if (const double total = cost(plan.first - beyond, std::max(judged, plan.first)) + price;
            total < least) {
            least = total;
            best = plan.end;
        }
    }
    return best >= latest - 2 && high == latest ? latest - (latest - plan.first) % d_signal.step()
                                                : best;
}

std::int64_t boundary_detector::training_reach() const
{
    return d_signal.sync_first + sync_length();
}

std::optional<std::int64_t> boundary_detector::spot_training(std::int64_t first, std::int64_t end)
{
    if (end <= first)
        return {};
    const std::int64_t length = sync_length(), offset = d_signal.sync_first;
    d_taps.resize(length);
    std::ranges::transform(d_signal.training().subspan(offset, length), d_taps.begin(),
                           [](sample t) { return std::conj(t); });
    // A coded detector cannot decide the training, which is no code word; its filter still shows
    // it.
    const bool coded = d_signal.config.code.has_value();
    const std::span<const sample> seen =
        coded ? d_equalizer.matched(d_estimate, first + offset, end + offset + length)
              : d_estimate.symbols.range(first + offset, end + offset + length);
    d_matches.resize(end - first);
    fir(d_taps, seen.data(), d_matches);

    // Random symbols pass this about once in a million.
    const double freedom = d_signal.constellation.real ? double(length) / 2 : double(length);
    const double share = std::max(1 - std::exp(-13 / freedom), coded ? 0 : 0.35);
    const auto threshold =
        float(share * energy(d_taps) * energy(seen) * double(length) / double(seen.size()));
    const auto is_match = [&](sample match) { return std::norm(match) > threshold; };
    const auto found = std::ranges::find_if(d_matches, is_match);
    if (found == d_matches.end())
        return {};
    const auto best = std::ranges::max_element(found, std::min(found + length, d_matches.end()), {},
                                               [](sample m) { return std::norm(m); });
    return first + (best - d_matches.begin());
}

symbol_range boundary_detector::training_rows(std::int64_t at) const
{
    const std::int64_t first = at + d_signal.sync_first + d_estimate.centre(),
                       count = sync_length();
    const std::int64_t spare = count >= 24 ? 1 : 0;
    return {first + spare, first + count - spare};
}

std::optional<std::vector<sample>> boundary_detector::refit_training(std::int64_t at)
{
    channel_estimate trial = d_estimate;
    trial.put_training(d_signal, at);
    const symbol_range judged = training_rows(at);
    d_fit.fit_taps(trial, judged.first, judged.end);
    const sample_block& block = d_fit.block();
    if (training_llr(d_signal, block, double(d_fit.quality().paths)) < 5 ||
        energy(block.residual()) > allowed_residual(block, trial))
        return {};
    return trial.taps;
}

double boundary_detector::allowed_residual(const sample_block& block,
                                           const channel_estimate& state) const
{
    const auto samples = double(block.samples().size());
    return samples * d_estimate.noise.power * (1.3 + 4 / std::sqrt(samples)) +
           double(block.count()) * 0.04 * state.energy();
}

boundary_detector::verdict boundary_detector::check_training(std::int64_t at)
{
    const std::int64_t length = d_signal.frame.training().size();
    const std::span<const sample> place = d_estimate.symbols.range(at, at + length);
    const std::vector<sample> decided(place.begin(), place.end());
    d_estimate.put_training(d_signal, at);
    const symbol_range judged = training_rows(at);
    d_rows.compare(d_source, d_estimate, judged.first, judged.end);

    const auto [modelled, gain] = d_rows.match();
    const double allowed = allowed_residual(d_rows, d_estimate), left = energy(d_rows.residual());
    d_trace = std::norm(gain) * modelled > 5 * noise();
    const bool explains = std::abs(gain) > 0.7 && modelled > 10 * noise();
    if (explains && left < allowed && std::abs(std::arg(gain)) < 0.5)
        return verdict::present;
    std::ranges::copy(decided, d_estimate.symbols.range(at, at + length).begin());
    const bool fits_turned =
        explains && left - 2 * modelled * (std::abs(gain) - gain.real()) < allowed;
    return fits_turned && d_signal.config.payload_length ? verdict::slipped : verdict::absent;
}

} // namespace gr::mlse
