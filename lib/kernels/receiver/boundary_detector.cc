// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/boundary_detector.h"

#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"
#include "estimate/silence_detector.h"
#include "estimate/training_test.h"

#include <numbers>

namespace gr::mlse
{
namespace
{
/// Symbols beyond an edge on which hypotheses are compared.
constexpr std::int64_t beyond = 6;
/// Those symbols can fit noise, and so are charged this many times their entropy.
constexpr double beyond_price = 0.6 * beyond;
} // namespace

double boundary_detector::noise() const
{
    return d_estimate.noise.in_band + 0.1 * d_equalizer.noise_floor() * d_estimate.energy();
}

/// The centre of a long channel may lie far from any of its paths.
std::int64_t boundary_detector::main_lag() const
{
    if (d_estimate.span() <= max_channel_memory)
        return d_estimate.centre();
    return std::lrint(d_estimate.peak()) / d_estimate.sps;
}

/// Minus the log-likelihood of the rows in which these symbols peak.
double boundary_detector::cost(std::int64_t first, std::int64_t end)
{
    d_rows.compare(d_source, d_estimate, first + main_lag(), end + main_lag());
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
        if (from < first)
            d_equalizer.detect_back(d_estimate, {from, end, true, 0});
        else
            d_equalizer.detect(d_estimate, {from, end, true, 0});
        return cost(first - beyond, judged);
    };
    const double silent = attempt(first);
    if (attempt(lead) + beyond_price * d_signal.entropy() > silent)
        std::ranges::fill(d_estimate.symbols.range(lead, first), sample{});
}

void boundary_detector::put_silence(std::int64_t end)
{
    std::ranges::fill(
        d_estimate.symbols.range(end, end + max_channel_memory + d_estimate.span() + beyond),
        sample{});
}

bool boundary_detector::ends_in_silence(symbol_window plan)
{
    const double continued =
        cost(plan.first, plan.end + beyond) + beyond_price * d_signal.entropy();
    put_silence(plan.end);
    plan.terminated = true;
    d_equalizer.detect(d_estimate, plan);
    return cost(plan.first, plan.end + beyond) < continued;
}

bool boundary_detector::is_silent_from(std::int64_t end)
{
    constexpr double quiet = 0.35; // Of the signal's power. Noise leaves symbols far above this.
    constexpr std::int64_t count = beyond + 2;
    const std::int64_t first = end + main_lag() + 1;
    if (d_signal.has_mean() || !has_no_null())
        return false;
    d_rows.read(d_source, d_estimate, first, first + count);
    return energy(d_rows.samples()) < quiet * count * d_estimate.energy();
}

std::int64_t boundary_detector::until_silence(symbol_range symbols, std::int64_t piece)
{
    const std::int64_t sps = d_estimate.sps, centre = d_estimate.centre();
    d_rows.read(d_source, d_estimate, symbols.first + centre, symbols.end + centre);
    silence_detector silence;
    for (std::int64_t done = 0; done + piece < symbols.size(); done += piece)
        if (silence.add(d_signal, d_estimate, d_rows.samples().subspan(done * sps, piece * sps), 0))
            return symbols.first + done + piece;
    return symbols.end;
}

/// Symbols with so much of their power in their own rows are not hidden by a null.
bool boundary_detector::has_no_null() const
{
    constexpr double shown = 0.7;
    return !d_estimate.is_long() && d_equalizer.first_tap_power() >= shown;
}

/// The fewest symbols whose absence is plain. In a null, the detector explains silence by symbols
/// that would hardly show, and data must be most unlikely to be such symbols for so long.
double boundary_detector::telling_run() const
{
    constexpr double nats = 13.8;        // One frame in a million.
    constexpr double fewest = 10;        // A dense constellation has weak points too.
    constexpr double least_energy = 150; // Of those symbols, over the noise.
    return d_signal.has_mean() ? std::numeric_limits<double>::infinity()
                               : std::max({fewest, has_no_null() ? 0 : nats / d_signal.entropy(),
                                           least_energy * noise() / d_estimate.energy()});
}

/// Whether these rows hold hardly more than the noise.
bool boundary_detector::is_quiet(symbol_range rows)
{
    constexpr double hidden = 0.05; // Of the signal's power.
    d_rows.read(d_source, d_estimate, rows.first, rows.end);
    return energy(d_rows.samples()) <
           double(rows.size()) * (1.5 * double(d_estimate.sps) * d_estimate.noise.power +
                                  hidden * d_estimate.energy());
}

bool boundary_detector::is_quiet_before(std::int64_t end)
{
    constexpr double longest = 32;
    const double count = std::ceil(telling_run());
    const std::int64_t last = end + main_lag();
    return count <= longest && is_quiet({last - std::int64_t(count), last});
}

bool boundary_detector::is_quiet_about(std::int64_t end)
{
    return !d_signal.has_mean() &&
           is_quiet({end + main_lag() - beyond / 2, end + main_lag() + beyond});
}

/// Whether the signal is missing under so many of the last rows compared.
bool boundary_detector::stops_early(std::int64_t end, std::int64_t count)
{
    d_rows.narrow(end - count, end);
    const auto [modelled, gain] = d_rows.match();
    constexpr double telling = 18; // Over the noise. The gain then errs by a sixth.
    return modelled > telling * noise() ? std::abs(gain) < 0.25 : double(count) >= telling_run();
}

std::int64_t boundary_detector::missing_before(symbol_window plan)
{
    constexpr double worth_a_test = 10, sure = 10; // Nats.
    const std::int64_t end = plan.end, last = end + main_lag(),
                       longest = std::min<std::int64_t>(end, 48);
    d_rows.compare(d_source, d_estimate, last - longest, last);
    for (std::int64_t count = longest; count >= beyond; count /= 2)
        if (stops_early(last, count))
            return count;
    if (energy(d_rows.residual()) <
            d_estimate.noise.power * double(d_rows.residual().size()) + worth_a_test * noise() ||
        d_signal.has_mean() || d_signal.config.code)
        return 0;

    // A few symbols are too few for that, so the frame is decided again without them.
    plan.first = std::max(plan.first, end - 4 * beyond);
    plan.terminated = true;
    double least = cost(plan.first, end + beyond) - sure;
    std::int64_t missing = 0;
    for (plan.end = end - 1; plan.end > std::max(plan.first, end - beyond); --plan.end) {
        std::ranges::fill(d_estimate.symbols.range(plan.end, end), sample{});
        d_equalizer.detect(d_estimate, plan);
        if (const double total = cost(plan.first, end + beyond); total < least) {
            least = total;
            missing = end - plan.end;
        }
    }
    return missing;
}

/// The symbols by which a pulse starts before its main lag.
std::int64_t boundary_detector::onset() const
{
    std::int64_t lag = 0;
    constexpr double faint = 0.02; // Of the energy.
    while (lag < main_lag() &&
           energy(std::span(d_estimate.taps).first((lag + 1) * d_estimate.sps)) <
               faint * d_estimate.energy())
        ++lag;
    return main_lag() - lag;
}

// Each end leaves its own profile of power, as one path after another falls silent.
std::int64_t boundary_detector::quiet_since(std::int64_t first, std::int64_t end)
{
    const std::int64_t sps = d_estimate.sps, span = d_estimate.span(),
                       count = std::max<std::int64_t>(end + main_lag() - onset() - first, 0);
    std::vector<float> seen(count);
    energies(d_source.read(d_estimate.sync, first * sps, (first + count) * sps), sps, seen.data());
    // Data may hide in a null for a while, so silence is no likelier for being very quiet.
    std::vector<double> left(span + 1, double(sps) * d_estimate.noise.power +
                                           d_signal.quiet_share / 3 * d_estimate.energy()),
        prices(span + 1);
    for (std::int64_t lag = span; lag-- > 0;)
        left[lag] = left[lag + 1] + energy(std::span(d_estimate.taps).subspan(lag * sps, sps));
    std::ranges::transform(left, prices.begin(),
                           [&](double power) { return std::log(power / left[0]); });
    const auto gain = [&](std::int64_t row, std::int64_t lag) {
        return std::max(seen[row] * (1 / left[0] - 1 / left[lag]) - prices[lag], -6.0);
    };
    std::int64_t best = end;
    double after = 0, most = 0;
    for (std::int64_t row = count; row-- > 0;) {
        after += row + span < count ? gain(row + span, span) : 0;
        double sum = after;
        for (std::int64_t lag = 0; lag < std::min(span, count - row); ++lag)
            sum += gain(row + lag, lag + 1);
        if (sum > most && first + row < end) {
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

std::int64_t boundary_detector::training_reach() const { return d_signal.word.mark.end; }

std::optional<std::int64_t> boundary_detector::spot_training(std::int64_t first, std::int64_t end,
                                                             double least_share)
{
    if (end <= first)
        return {};
    const std::int64_t length = d_signal.word.mark.size(), offset = d_signal.word.mark.first;
    d_taps.resize(length);
    std::ranges::transform(d_signal.training().subspan(offset, length), d_taps.begin(),
                           [](sample t) { return std::conj(t); });
    // The detector cannot decide a training that is no code word, or not of its points. Its filter
    // still shows it.
    const bool undecided = d_signal.config.code || !d_signal.training_is_points;
    const std::span<const sample> seen =
        undecided ? d_equalizer.matched(d_estimate, first + offset, end + offset + length)
                  : d_estimate.symbols.range(first + offset, end + offset + length);
    d_matches.resize(end - first);
    fir(d_taps, seen.data(), d_matches);

    constexpr double nats = 13; // Random symbols pass this about once in a million.
    const double freedom = d_signal.constellation.real ? double(length) / 2 : double(length);
    const double share = std::max(1 - std::exp(-nats / freedom),
                                  undecided ? least_share * least_share : least_share);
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
    const std::int64_t first = at + d_signal.word.mark.first + d_estimate.centre(),
                       count = d_signal.word.mark.size();
    const std::int64_t spare = count >= 24 ? 1 : 0;
    return {first + spare, first + count - spare};
}

std::optional<std::vector<sample>> boundary_detector::refit_training(std::int64_t at)
{
    channel_estimate trial = d_estimate;
    trial.put_training(d_signal, at, d_signal.config.rotation * double(at));
    const symbol_range judged = training_rows(at);
    d_fit.fit_taps(trial, judged);
    const sample_block& block = d_fit.block();
    constexpr double least_nats = 5;
    if (training_llr(d_signal, block, double(d_fit.quality().paths)) < least_nats ||
        energy(block.residual()) > allowed_residual(block, trial))
        return {};
    // A training that starts a few symbols late fits too, with taps that are as late.
    constexpr double farthest_move = 1.5;
    if (std::abs(trial.centroid() - d_estimate.centroid()) > farthest_move * double(trial.sps))
        return {};
    return trial.taps;
}

double boundary_detector::allowed_residual(const sample_block& block,
                                           const channel_estimate& state) const
{
    const auto samples = double(block.samples().size());
    constexpr double of_noise = 1.3, of_signal = 0.04;
    return samples * d_estimate.noise.power * (of_noise + 4 / std::sqrt(samples)) +
           double(block.count()) * of_signal * state.energy();
}

std::optional<double> boundary_detector::check_training(std::int64_t at)
{
    const std::int64_t length = d_signal.frame.training().size();
    const std::span<const sample> place = d_estimate.symbols.range(at, at + length);
    const std::vector<sample> decided(place.begin(), place.end());
    const double rotation = d_signal.config.rotation * double(at);
    d_estimate.put_training(d_signal, at, rotation);
    const symbol_range judged = training_rows(at);
    d_rows.compare(d_source, d_estimate, judged.first, judged.end);

    const auto [modelled, gain] = d_rows.match();
    const double allowed = allowed_residual(d_rows, d_estimate), left = energy(d_rows.residual());
    // A training's energy over the noise, for a trace of it and for proof; and its least gain.
    constexpr double trace = 5, proof = 10, least_gain = 0.7;
    d_trace = std::norm(gain) * modelled > trace * noise();
    const bool explains = std::abs(gain) > least_gain && modelled > proof * noise();
    // A transmitter may also start its rotation afresh with each frame.
    const double step = 2 * std::numbers::pi / d_signal.constellation.symmetry;
    const double error = std::ranges::min(
        {std::remainder(std::arg(gain), step), std::remainder(std::arg(gain) + rotation, step)}, {},
        [](double e) { return std::abs(e); });
    const double turn = std::remainder(std::arg(gain) - error, 2 * std::numbers::pi);
    if (explains && std::abs(error) < 0.5 &&
        left + 2 * modelled * (gain.real() - std::abs(gain) * std::cos(error)) < allowed) {
        d_estimate.put_training(d_signal, at, rotation + turn);
        return std::abs(turn) < 1e-6 ? 0 : turn;
    }
    std::ranges::copy(decided, d_estimate.symbols.range(at, at + length).begin());
    return {};
}

} // namespace gr::mlse
