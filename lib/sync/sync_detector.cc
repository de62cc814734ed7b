// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/sync_detector.h"

#include "dsp/sample_products.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"
#include "sync/spectrum.h"

#include <utility>

namespace gr::mlse
{
namespace
{

// Each threshold is the log of the odds against chance, for one position and frequency.

/// The strongest path must pass this by itself,
constexpr double least_path = 7;
/// and with its echoes this, which is well short of what the acquisition asks.
constexpr double least_total = 12;
/// An echo counts by what it has over this, within so many symbols of the strongest path.
constexpr double least_echo = 3;
constexpr std::int64_t echo_reach = 12;
/// Three lags' differential strengths pass this at one position in 2000.
constexpr float least_differential = 12;

/// Of the strength that the word alone would give.
constexpr float plain_match = 0.5F;

/// From so many on, it pays to look for a plain match first.
constexpr std::size_t many_frequencies = 7;

constexpr std::int64_t longest_ranked = 4096;

/// A strength is at most about the number of symbols. Chance passes this one with odds of
/// exp(-nats).
float strength_for(double nats, std::int64_t symbols)
{
    return float(double(symbols) * (1 - std::exp(-nats / double(symbols))));
}

bool is_local_peak(std::span<const float> values, std::int64_t index, std::int64_t reach)
{
    const std::int64_t first = std::max<std::int64_t>(index - reach, 0),
                       end = std::min(index + reach + 1, std::ssize(values));
    return std::ranges::max(values.subspan(first, end - first)) <= values[index];
}

/// The next index from `first` on whose value is above the threshold, or the size.
std::int64_t next_above(std::span<const float> values, std::int64_t first, float threshold)
{
    constexpr std::int64_t group = 32; // Compilers vectorize a count, but not a search.
    for (; first + group <= std::ssize(values); first += group) {
        int above = 0;
        for (const float value : values.subspan(first).first<group>())
            above += value > threshold ? 1 : 0;
        if (above > 0)
            break;
    }
    while (first < std::ssize(values) && !(values[first] > threshold))
        ++first;
    return first;
}

} // namespace

sync_detector::sync_detector(const signal_model& signal)
    : d_signal(signal), d_correlator(signal), d_beams(signal), d_bands(signal.bands()),
      d_distinct(signal.training().size()), d_falls(signal)
{
    offset_and_scale(signal.training(), d_distinct.data(),
                     signal.config.rotation == 0 ? signal.constellation.mean : 0, 1, 1e9F);
    // A tone or 0101 matches itself at any shift, and would only blur the ranks.
    constexpr std::int64_t least_run = 16;
    const std::vector<sample> t = d_distinct;
    for (std::int64_t k = 4, run = 0; k < std::ssize(t) && signal.word.line; ++k) {
        run = std::norm(t[k] * t[k - 4] - t[k - 2] * t[k - 2]) < 1e-3F &&
                      std::norm(t[k] * t[k - 3] - t[k - 1] * t[k - 2]) < 1e-3F
                  ? run + 1
                  : 0;
        if (run >= least_run)
            std::fill(&d_distinct[run == least_run ? k - run - 3 : k], &d_distinct[k] + 1,
                      sample{});
    }
    d_distinct_length =
        std::ssize(d_distinct) - (signal.word.line ? std::ranges::count(d_distinct, sample{}) : 0);
}

void sync_detector::reset()
{
    d_falls.reset();
    // A training at the very start may have its strongest path a little before that.
    restart(-4 * d_signal.sps);
}

void sync_detector::restart(std::int64_t position)
{
    d_next = position;
    d_found.clear();
    d_hurried = false;
    d_restarted = true;
}

/// What a partial scan must have past a position to judge it.
std::int64_t sync_detector::training_reach() const
{
    return (std::min(d_signal.frame.training().size(), longest_ranked) + 8) * d_signal.sps;
}

std::int64_t sync_detector::scan_needs(sampler& source)
{
    const std::int64_t whole = d_next + reach();
    d_early.reset();
    if (const std::int64_t paced =
            d_next + training_reach() + d_signal.patience() / 3 * d_signal.sps;
        paced < whole)
        d_early = paced;
    // A longer frame is found before it ends anyway.
    if (d_signal.frame.end().value_or(unbounded) < (reach() + training_reach()) / d_signal.sps) {
        d_falls.skip_to(d_next);
        if (const std::optional<std::int64_t> fall =
                d_falls.first_before(source, d_early.value_or(whole)))
            d_early = fall;
    }
    return d_early.value_or(whole);
}

std::int64_t sync_detector::searched() const
{
    return d_found.empty() ? d_next : d_found.front().position;
}

bool sync_detector::ranks_by_whole_training() const
{
    // Past a tone or 0101, the sync word may be all that there is.
    const std::int64_t length = d_distinct_length;
    return length > d_signal.word.symbols.size() ||
           (d_signal.max_cfo > d_signal.coherent_cfo && length > d_correlator.resolved_symbols());
}

std::int64_t sync_detector::reach() const
{
    const std::int64_t ranked = std::min(d_signal.frame.training().size(), longest_ranked) + 16;
    return std::max(d_correlator.reads_to(0),
                    ranks_by_whole_training() ? d_correlator.hop() + ranked * d_signal.sps : 0);
}

void sync_detector::find_coherent(std::vector<correlation_peak>& found)
{
    const std::span<const float> strength = d_correlator.coherent();
    const std::int64_t sps = d_signal.sps, symbols = d_signal.word.symbols.size();
    const double choices = std::log(double(d_correlator.frequencies()));
    const float least = strength_for(least_path + choices, symbols),
                enough = strength_for(least_total + choices, symbols);
    for (std::int64_t n = 0; (n = next_above(strength, n, least)) < std::ssize(strength); ++n) {
        if (!is_local_peak(strength, n, 3 * sps))
            continue;
        float total = strength[n];
        for (std::int64_t echo = n - echo_reach * sps; echo <= n + echo_reach * sps; echo += sps)
            if (echo != n && echo >= 0 && echo < std::ssize(strength))
                total += std::max(0.F, strength[echo] - float(least_echo + choices));
        if (total > enough)
            found.push_back(d_correlator.coherent_peak(n));
    }
}

void sync_detector::find_differential(double band, symbol_range indices,
                                      std::vector<correlation_peak>& found)
{
    const std::span<const float> strength = d_correlator.differential();
    const std::int64_t symbols = d_correlator.resolved_symbols();
    const float enough = strength_for(least_total - 2 + std::log(2 * double(symbols)), symbols);
    // Bands overlap a little, and a carrier may have drifted past the range by the word's middle.
    constexpr double slack = 0.03;
    const double low = d_signal.frequency_of(std::max(-d_signal.max_cfo - band, -0.5) - slack),
                 high = d_signal.frequency_of(std::min(d_signal.max_cfo - band, 0.5) + slack);
    for (std::int64_t n = indices.first;
         (n = next_above(strength, n, least_differential)) < indices.end; ++n) {
        if (!is_local_peak(strength, n, 2 * d_signal.sps))
            continue;
        // A signal that plainly matches near the carrier is not elsewhere too.
        const std::int64_t position = d_correlator.position_of(n),
                           word = d_signal.word.symbols.size();
        if (std::ranges::any_of(found, [&](const correlation_peak& other) {
                return other.strength > plain_match * float(word) &&
                       std::abs(other.position - position) < echo_reach * d_signal.sps;
            }))
            continue;
        correlation_peak peak = d_correlator.resolve(n, low, high);
        if (d_signal.sps == 1)
            peak.frequency = d_signal.carrier_frequency() +
                             std::remainder(peak.frequency - d_signal.carrier_frequency(),
                                            d_signal.frequency_of(1));
        constexpr float as_strong = 0.9F;
        const auto is_same = [&](const correlation_peak& other) {
            return std::abs(other.position - peak.position) <= 3 * d_signal.sps &&
                   other.strength > as_strong * peak.strength;
        };
        if (peak.strength > enough && std::ranges::none_of(found, is_same))
            found.push_back(peak);
    }
}

/// The loaded positions whose words end before the first plain match. The search starts again after
/// its frame.
std::int64_t sync_detector::before_plain(std::span<const correlation_peak> found) const
{
    const sync_word& word = d_signal.word;
    std::int64_t count = d_correlator.hop();
    for (const correlation_peak& peak : found)
        if (peak.strength > plain_match * float(word.symbols.size()) && !word.line && !word.chirp)
            count = std::min(count, peak.position - word.symbols.size() * d_signal.sps -
                                        d_correlator.position_of(0));
    return count;
}

/// Frames come in trains, and one lag's products show a strong one for a fraction of what many
/// frequencies cost. If the word then matches plainly, any other frame here would collide with it.
bool sync_detector::find_plain(std::vector<correlation_peak>& found)
{
    const sync_word& word = d_signal.word;
    if (d_correlator.frequencies() < many_frequencies || word.line || word.chirp ||
        d_signal.frame.training().size() > longest_still ||
        d_signal.frame.end().value_or(0) * d_signal.sps < d_correlator.hop())
        return false;
    const std::span<const float> strength = d_correlator.differential(1);
    const auto symbols = float(d_correlator.resolved_symbols());
    const float least = std::max(plain_match * plain_match * symbols / 2, least_differential);
    const double range = d_signal.frequency_of(d_signal.coherent_cfo);
    const std::int64_t first = next_above(strength, 0, least), beside = 2 * d_signal.sps;
    // A second match may be an echo or a repetition, which the full search sorts out.
    if (first + beside >= std::ssize(strength) ||
        next_above(strength, first + beside, least) < std::ssize(strength))
        return false;
    const correlation_peak peak = d_correlator.resolve(
        std::ranges::max_element(strength.subspan(first, beside)) - strength.begin(), -range,
        range);
    if (peak.strength > plain_match * symbols)
        found.push_back(peak);
    return peak.strength > plain_match * symbols;
}

/// Loads the correlator with each view of a band in turn: the antenna, and any beams.
template <class Search>
void sync_detector::for_each_view(sampler& source, std::int64_t first, double band,
                                  const Search& search)
{
    const double frequency = d_signal.carrier_frequency() + d_signal.frequency_of(band);
    if (d_signal.antennas == 1) {
        if (!d_correlator.load(source, first, frequency, nullptr))
            return;
        search();
        if (!d_correlator.has_spectral_peak())
            return;
    }
    for (const beam& each : d_beams.find(source, d_correlator.window(first), frequency))
        if (d_correlator.load(source, first, frequency, each))
            search();
}

void sync_detector::scan(sampler& source)
{
    const std::int64_t end = std::clamp(d_early.value_or(unbounded) - training_reach(), d_next,
                                        d_next + d_correlator.hop());
    d_hurried = false;
    if (d_early && end >= *d_early - training_reach()) {
        d_hurried =
            d_falls.dismiss(*d_early) || 2 * d_signal.frame.training().size() > d_signal.patience();
    }
    const bool follows_frame = std::exchange(d_restarted, false);
    d_new.clear();
    for (const double band : end > d_next ? d_bands : std::span<const double>())
        for_each_view(source, d_next, band, [&] {
            if (band == 0 && follows_frame && find_plain(d_new))
                return;
            if (band == 0)
                find_coherent(d_new);
            if (const std::int64_t count = before_plain(d_new);
                count > 0 && d_signal.max_cfo > d_signal.coherent_cfo)
                find_differential(band, {0, count}, d_new);
        });
    std::erase_if(d_new,
                  [&](const correlation_peak& peak) { return d_early && peak.position >= end; });
    if (d_unranked && !d_found.empty() && !d_new.empty())
        rank(source, d_found.front());
    if (!d_new.empty())
        d_unranked = d_found.empty() && d_new.size() == 1 &&
                     d_new.front().strength > plain_match * float(d_correlator.resolved_symbols());
    for (correlation_peak& peak : d_new) {
        if (!d_unranked)
            rank(source, peak);
        d_found.insert(
            std::ranges::upper_bound(d_found, peak.position, {}, &correlation_peak::position),
            peak);
    }
    d_next = end;
}

/// Gives a peak the strength by which it is compared with its rivals.
void sync_detector::rank(sampler& source, correlation_peak& peak)
{
    if (ranks_by_whole_training())
        peak.strength = over_whole_training(source, peak);
    peak.strength -= float(d_signal.offset_penalty(d_signal.offset_of(peak.frequency))) / 2;
}

/// Training that repeats itself matches the sync word in several places, but only once as a whole.
/// Pieces count as far as each has the phase of the last, and paths may fade or move between them.
float sync_detector::over_whole_training(sampler& source, const correlation_peak& found)
{
    constexpr std::int64_t around = 2;
    const std::int64_t piece = d_signal.frame.training().size() > 512 ? 32 : 16;
    const std::int64_t length = std::min(d_signal.frame.training().size(), longest_ranked),
                       sps = d_signal.sps, pieces = (length + piece - 1) / piece;
    const std::int64_t first = found.position - around * sps,
                       end = found.position + (length + around) * sps;
    const sync_state sync = found.tuning(dc_offset(source.raw(found.position - 192 * sps, end)));
    const std::span<const sample> matched =
        read_matched(d_signal, source, sync, first, end, d_matched);
    std::vector<sample> matches(pieces);
    std::vector<float> levels(pieces);
    const std::int64_t stride = length + 2 * around;
    for (std::int64_t phase = 0; phase < sps; ++phase)
        pick(&matched[phase], sps,
             at_least(d_picked, sps * stride).subspan(phase * stride, stride));
    double power = 0;
    for (std::int64_t lag = 0; lag <= 2 * around * sps; ++lag) {
        const auto picked = std::span(d_picked).subspan(lag % sps * stride + lag / sps, length);
        energies(picked, piece, levels.data());
        group_inners(picked, d_distinct.data(), piece, matches.data());
        sample sum;
        for (std::int64_t i = 0; i < pieces; ++i) {
            matches[i] /= std::sqrt(levels[i] + 1e-30F);
            sum += i > 0 ? matches[i] * std::conj(matches[i - 1]) : 0;
        }
        power += std::norm(sum);
    }
    return float(std::sqrt(power));
}

std::optional<correlation_peak> sync_detector::next()
{
    if (d_found.empty())
        return {};
    // The next to try is the strongest within a training's length, of the first and then of itself.
    // One that is hardly stronger may be the next frame's.
    auto best = d_found.begin();
    for (auto last = d_found.end(); best != last;) {
        last = best;
        const std::int64_t rivals_end =
            best->position + d_signal.frame.training().size() * d_signal.sps;
        if (d_next < rivals_end && !d_hurried)
            return {};
        const auto rival = std::ranges::max_element(
            best, std::ranges::lower_bound(d_found, rivals_end, {}, &correlation_peak::position),
            {}, &correlation_peak::strength);
        constexpr float clearly_stronger = 1.3F;
        if (best == d_found.begin() || rival->strength > clearly_stronger * best->strength)
            best = rival;
    }
    correlation_peak chosen = *best;
    d_found.erase(best);
    return chosen;
}

correlation_peak sync_detector::best_near(sampler& source, std::int64_t hint)
{
    // The strongest path may come well after the first, which is what a hint often marks.
    const std::int64_t promised = 9 * d_signal.sps, first = hint - promised, count = 4 * promised;
    constexpr float late_weight = 0.6F;
    const auto weight = [&](std::int64_t position) {
        return position - first <= 2 * promised ? 1 : late_weight;
    };
    correlation_peak best{hint, d_signal.carrier_frequency(), 0, false, nullptr, {}};
    float most = 0;
    const auto consider = [&](const correlation_peak& peak, float strength) {
        if (strength * weight(peak.position) > most) {
            most = strength * weight(peak.position);
            best = peak;
        }
    };
    // Nothing elsewhere could beat a match of this share of the word.
    constexpr float beyond_rivals = 0.7F;
    const std::int64_t word = d_signal.word.symbols.size();
    const auto is_settled = [&] {
        return d_signal.max_cfo <= d_signal.coherent_cfo || most > beyond_rivals * float(word);
    };
    for (const double band : d_bands) {
        for_each_view(source, first, band, [&] {
            if (band == 0)
                for (std::int64_t n = 0;
                     const float strength : d_correlator.coherent().first(count))
                    consider(d_correlator.coherent_peak(n++), strength);
            if (is_settled())
                return;
            d_new.clear();
            find_differential(band, {0, count}, d_new);
            const float scale =
                float(word) / float(std::min(d_correlator.resolved_symbols(), word));
            for (const correlation_peak& peak : d_new)
                consider(peak, scale * (peak.strength - float(d_signal.offset_penalty(
                                                            d_signal.offset_of(peak.frequency)))));
        });
        if (is_settled())
            break;
    }
    best.hint = hint;
    return best;
}

} // namespace gr::mlse
