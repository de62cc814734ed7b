// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/sync_refiner.h"

#include "dsp/sample_products.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"
#include "sync/spectrum.h"

#include <array>
#include <bit>
#include <numbers>

namespace gr::mlse
{
namespace
{

constexpr double widest_clock = 0.012;
constexpr double widest_curvature = 2 * std::numbers::pi * 1.2e-4; // Radians per symbol squared.
/// A drift or a clock error must gain this many nats, and this share of the power, to be believed.
constexpr double least_gain = 5, least_share = 0.03;
/// Samples about the peak in which a second path could pass for the first one moving.
constexpr std::int64_t echo_lags = 8;
/// Pieces that add up to this share of what they could leave no drift or clock worth looking for.
/// A clock loses the rest when the training's ends are a third of a symbol off.
constexpr double coherent_share = 0.85;

bool is_better(double power, double than, double chance)
{
    return power > than * (1 + least_share) + least_gain * chance;
}

} // namespace

sync_refiner::sync_refiner(const signal_model& signal, sampler& source)
    : d_signal(signal), d_source(source), d_symbols(signal.word.fitted),
      d_piece(d_symbols.size() > 96   ? 16
              : d_symbols.size() > 16 ? 8
                                      : 4),
      d_pieces((d_symbols.size() + d_piece - 1) / d_piece),
      d_lags((d_symbols.size() * signal.sps > 80 ? echo_lags : paths / 2) +
             (signal.sps > 1 ? std::int64_t(widest_clock * double(d_symbols.size() * signal.sps))
                             : 0)),
      d_fft(std::bit_ceil(std::size_t(4 * d_pieces)))
{
}

std::int64_t sync_refiner::reach() const
{
    const std::int64_t length = d_signal.frame.training().size();
    return (d_symbols.end + (d_signal.word.chirp ? length : 0) + 32) * d_signal.sps + d_lags;
}

std::vector<sync_state> sync_refiner::run(const correlation_peak& peak)
{
    const std::int64_t sps = d_signal.sps;
    sync_state start = peak.tuning(dc_offset(d_source.raw(
        peak.position + (d_symbols.first - 192) * sps, peak.position + d_symbols.end * sps)));
    start.carrier_origin = start.position = double(peak.position);
    if (d_signal.max_cfo == 0 && d_symbols.size() <= 64)
        return {start};
    // The sums of products must stay within a float's range.
    const std::span<const sample> seen = d_source.raw(peak.position + d_symbols.first * sps,
                                                      peak.position + d_symbols.end * sps, start);
    start.gain = 1 / std::sqrt(spread_about(seen, mean(seen)) + 1e-30F);
    if (d_signal.has_mean() && d_signal.max_cfo > 0)
        tune_to_carrier(start);
    sync_state refined = start;
    const bool moves = refine(refined);
    if (d_signal.word.chirp)
        return resolve_chirp(refined, *d_signal.word.chirp);
    // Echoes can pass for a movement, so the fit gets to judge.
    return moves ? std::vector{refined, start} : std::vector{refined};
}

/// Symbols with a mean send a carrier, which shows the frequency far better than the word does.
void sync_refiner::tune_to_carrier(sync_state& sync)
{
    const std::int64_t sps = d_signal.sps;

    const std::span<const sample> seen =
        d_source.read(sync, d_symbols.first * sps, d_symbols.end * sps);
    d_paths.assign(paths * d_pieces, {});
    for (std::int64_t n = 0; n < std::ssize(seen); ++n)
        d_paths[n / (d_piece * sps)] += seen[n];
    sync.steer_carrier(sync.position, {0, best_frequency(0).frequency / double(sps), 0});
}

/// In symbols from the sync word's middle, where the search found the delay and the frequency.
double sync_refiner::middle_of(std::int64_t piece) const
{
    const symbol_range word = d_signal.word.symbols;
    return double(2 * (d_symbols.first + piece * d_piece) + d_piece - word.first - word.end) / 2;
}

/// `matched` starts `d_lags` samples early.
void sync_refiner::correlate_pieces(std::span<const sample> matched, std::int64_t lags)
{
    const std::int64_t sps = d_signal.sps, width = 2 * lags + 1, count = d_symbols.size();
    d_summed = lags;
    const std::span<sample> row = at_least(d_row, d_pieces);
    d_sums.resize(d_pieces * width);
    for (std::int64_t phase = 0; phase < sps; ++phase) {
        const std::span<sample> plane = at_least(d_plane, count + (width - 1 - phase) / sps);
        pick(&matched[d_lags - lags + phase], sps, plane);
        if (d_signal.has_mean())
            offset_and_scale(plane, plane.data(), mean(plane), 1, 1e9F);
        for (std::int64_t lag = phase; lag < width; lag += sps) {
            group_inners(plane.subspan(lag / sps, count), &d_signal.training()[d_symbols.first],
                         d_piece, row.data());
            for (std::int64_t piece = 0; piece < d_pieces; ++piece)
                d_sums[piece * width + lag] = row[piece];
        }
    }
    d_sum_powers.assign(lags > echo_lags ? d_sums.size() : 0, 0);
    add_powers(std::span(d_sums).first(d_sum_powers.size()), d_sum_powers.data());
}

std::int64_t sync_refiner::shift_of(std::int64_t piece, double error) const
{
    return std::lrint(error * middle_of(piece) * double(d_signal.sps));
}

/// The power of the paths if they move with this error of the clock, with the strongest counting
/// most.
double sync_refiner::sharpness(double error) const
{
    std::array<float, 2 * echo_lags + 1> profile{};
    for (std::int64_t piece = 0; piece < d_pieces; ++piece) {
        const std::int64_t shift =
            std::clamp(shift_of(piece, error), echo_lags - d_lags, d_lags - echo_lags);
        const float* powers = &d_sum_powers[piece * (2 * d_lags + 1) + d_lags + shift - echo_lags];
        for (std::size_t i = 0; i < profile.size(); ++i)
            profile[i] += powers[i];
    }
    double sum = 0;
    for (const double power : profile)
        sum += power * power;
    return std::sqrt(sum);
}

void sync_refiner::pick_paths(double error)
{
    d_paths.resize(paths * d_pieces);
    for (std::int64_t piece = 0; piece < d_pieces; ++piece) {
        const std::int64_t shift =
            std::clamp(shift_of(piece, error), paths / 2 - d_summed, d_summed - paths / 2);
        for (std::int64_t path = 0; path < paths; ++path)
            d_paths[path * d_pieces + piece] =
                d_sums[piece * (2 * d_summed + 1) + d_summed + shift + path - paths / 2];
    }
}

/// The frequency is in radians per symbol.
sync_refiner::line sync_refiner::best_frequency(double curvature)
{
    const auto size = std::int64_t(d_fft.size());
    d_row.resize(std::max<std::size_t>(d_row.size(), d_pieces));
    for (std::int64_t piece = 0; piece < d_pieces; ++piece)
        d_row[piece] =
            curvature == 0
                ? 1
                : std::polar(1.F, -float(curvature * middle_of(piece) * middle_of(piece) / 2));
    d_power.assign(size, 0);
    for (std::int64_t path = 0; path < paths; ++path) {
        multiply(std::span(d_paths).subspan(path * d_pieces, d_pieces), d_row.data(),
                 d_fft.in().data());
        add_powers(d_fft.forward(), d_power.data());
    }
    // The search leaves under half a cycle over its word, and a drift may add to that.
    const auto at = [&](std::int64_t bin) { return double(d_power[wrapped(bin, size)]); };
    const double word = double(std::min<std::int64_t>(d_signal.word.symbols.size(), 96));
    const auto most =
        d_signal.max_cfo == 0
            ? 0
            : std::min(std::int64_t(std::ceil(0.7 / word * double(size * d_piece))), size / 2 - 1);
    std::int64_t best = 0;
    for (std::int64_t bin = -most; bin <= most; ++bin)
        best = at(bin) > at(best) ? bin : best;
    const double bend = 2 * at(best) - at(best - 1) - at(best + 1);
    const double between = most > 0 && bend > 0
                               ? std::clamp((at(best + 1) - at(best - 1)) / (2 * bend), -0.5, 0.5)
                               : 0;
    return {at(best), 2 * std::numbers::pi * (double(best) + between) / double(size * d_piece)};
}

double sync_refiner::best_clock(double chance) const
{
    const double on_time = sharpness(0), step = 1 / double(d_symbols.size() * d_signal.sps);
    double clock = 0, most = on_time;
    for (int i = 1; i * step < widest_clock; ++i)
        for (const double error : {i * step, -i * step})
            if (const double power = sharpness(error);
                power > most && is_better(power, on_time, chance)) {
                most = power;
                clock = error;
            }
    return clock;
}

bool sync_refiner::refine(sync_state& sync)
{
    const std::span<const sample> matched =
        read_matched(d_signal, d_source, sync, d_symbols.first * d_signal.sps - d_lags,
                     d_symbols.end * d_signal.sps + d_lags, d_matched);
    correlate_pieces(matched, paths / 2);
    const auto length = double(d_symbols.size()), sps = double(d_signal.sps);
    // What chance gives a piece's correlation: everything but one path is noise to it.
    const double chance = energy(std::span(d_plane).first(d_symbols.size())) / double(d_pieces);
    const auto is_coherent = [&](const line& found) {
        return found.power >= coherent_share * energy(d_paths) * double(d_pieces);
    };

    pick_paths(0);
    line steady = best_frequency(0);
    double clock = 0;
    if (d_lags > echo_lags && !is_coherent(steady)) {
        correlate_pieces(matched, d_lags);
        clock = best_clock(chance);
        pick_paths(clock);
        steady = best_frequency(0);
    }
    line best = steady;
    double curvature = 0;
    // Half a step of curvature is half a radian at the ends.
    const double step = 8 / (length * length);
    for (int i = 1;
         d_signal.max_cfo > 0 && (i - 0.5) * step < widest_curvature && !is_coherent(best); ++i)
        for (const double trial : {i * step, -i * step})
            if (const line found = best_frequency(trial);
                found.power > best.power &&
                is_better(found.power, steady.power, 2 * chance * double(d_pieces))) {
                best = found;
                curvature = trial;
            }
    const symbol_range word = d_signal.word.symbols;
    const double middle = sync.position_of(double(word.first + word.end - 1) / 2 * sps);
    sync.steer_carrier(
        middle, {0, d_signal.has_mean() ? 0 : best.frequency / sps, curvature / (sps * sps)});
    sync.steer_clock(middle, 0, clock);
    return clock != 0 || curvature != 0;
}

// A chirp looks the same a little later and a little higher. Only its ends tell which it is, and
// when they cannot, the data must.
std::vector<sync_state> sync_refiner::resolve_chirp(const sync_state& start,
                                                    const sync_word::alias& alias)
{
    const std::int64_t sps = d_signal.sps, length = d_signal.frame.training().size(),
                       most = length * 3 / 4 / alias.symbols, around = most * alias.symbols;
    const std::span<sample> seen = at_least(d_plane, length + 2 * around);
    pick(d_source.read(start, -around * sps, (length + around) * sps).data(), sps, seen);
    // Pieces keep their places in the stream, so that two aliases differ only at their ends.
    const auto match = [&](std::int64_t i) {
        const std::int64_t first = around + i * alias.symbols, piece = 16, pad = first % piece;
        d_row.assign(pad, {});
        d_row.insert(d_row.end(), d_signal.training().begin(), d_signal.training().end());
        rotate(d_row, 0, double(i) * alias.turn);
        d_sums.resize(d_row.size() / piece + 1);
        d_sums.back() = 0;
        group_inners(d_row, &seen[first - pad], piece, d_sums.data());
        double sum = 0;
        for (const sample part : d_sums)
            sum += std::sqrt(std::norm(part));
        return sum;
    };
    std::int64_t best = 0;
    double strongest = match(0);
    for (auto step = std::int64_t(std::bit_floor(std::size_t(most))); step > 0; step /= 2)
        for (const std::int64_t i : {best - step, best + step})
            if (const double found = std::abs(i) <= most ? match(i) : 0; found > strongest) {
                strongest = found;
                best = i;
            }

    // Each symbol that an alias misses at one end, chance may make up at the other.
    const double symbol = strongest / double(length),
                 power =
                     energy(seen.subspan(around + best * alias.symbols, length)) / double(length);
    const double slack = 2 * symbol + 3 * std::sqrt(power);
    const double middle = start.position_of(double(length * sps) / 2);
    std::vector<std::pair<double, sync_state>> ranked;
    for (std::int64_t i = std::max(best - 16, -most); i <= std::min(best + 16, most); ++i) {
        sync_state moved = start;
        moved.position = start.position_of(double(i * alias.symbols * sps));
        const double own = d_signal.offset_of(start.carrier_at(middle).slope);
        const double offset =
            std::remainder(own + double(i) * alias.turn / (2 * std::numbers::pi), 1.0) +
            (d_signal.max_cfo > 0.5 ? std::round(own) : 0);
        moved.carrier.slope += d_signal.frequency_of(offset - own);
        if (std::abs(offset) <= d_signal.max_cfo + 0.5 / double(length))
            ranked.emplace_back(match(i) - symbol * d_signal.offset_penalty(offset) / 2, moved);
    }
    std::ranges::sort(ranked, std::greater(), [](const auto& entry) { return entry.first; });
    std::vector<sync_state> likeliest;
    for (const auto& [score, sync] : ranked)
        // Echoes blur the ends, so an alias at a usual offset gets more slack.
        if (const bool usual =
                d_signal.offset_penalty(d_signal.offset_of(sync.carrier_at(middle).slope)) == 0;
            likeliest.size() < (alias.is_slow() ? 5U : 10U) + (usual ? 1 : 0) &&
            score > ranked.front().first - slack * (usual ? 3 : 1))
            likeliest.push_back(sync);
    if (alias.is_slow() && d_signal.max_cfo > 0)
        for (std::size_t i = 0, whole = likeliest.size(); i < whole; ++i)
            for (const double share : {-1.0 / 3, 1.0 / 3}) {
                sync_state between = likeliest[i];
                between.carrier.slope += share * alias.turn / double(sps);
                likeliest.push_back(between);
            }
    return likeliest.empty() ? std::vector{start} : likeliest;
}

} // namespace gr::mlse
