// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/training/chirp_alias.h"

#include "dsp/sample_moves.h"
#include "dsp/sample_products.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"
#include "kernels/volterra/sample_loops.h"
#include "sync/phase_fold.h"

#include <bit>
#include <numbers>

namespace gr::mlse::volterra
{
namespace
{

/// What a place pays for each symbol that it lies from the expected one, of a symbol's match. The
/// true place gains a whole one, and data beside the chirp seldom gain half as much more.
constexpr double unexpected_price = 0.5;

/// The search for the tone pads its input so many times.
constexpr std::size_t padding = 8;

} // namespace

chirp_place place_chirp(std::span<const sample> chirp, const sample* cursor,
                        const chirp_search& how)
{
    const int rate = how.format.rate;
    const std::size_t count = chirp.size() + how.delays.size() - 1;
    const std::span raw(cursor + how.delays.first * rate, count * rate);
    std::vector<sample> baseband(raw.size()), symbols(count), beat(chirp.size());
    normalize(raw.data(), level_for(measure(raw), count, 1), baseband);
    rotate(baseband, 0, -two_pi * how.format.carrier / rate);
    pick(baseband.data(), rate, symbols);
    const auto dechirp = [&](std::int64_t delay) {
        multiply_conjugate(std::span(symbols).subspan(delay - how.delays.first, chirp.size()),
                           chirp.data(), beat.data());
    };
    // The limit is widened by the tone's own width.
    const double widest = how.max_cfo * two_pi + two_pi / double(chirp.size());
    line_search tones(std::bit_ceil(padding * chirp.size()));
    const auto best_alias_of = [&](std::int64_t known) {
        dechirp(known);
        const double tone = tones.run(beat, 0, std::numbers::pi, 0, 0).phase.slope;
        chirp_place best{known, tone, 0};
        double most = 0;
        for (std::int64_t delay = how.delays.first; delay < how.delays.end; ++delay) {
            const double frequency = std::remainder(
                tone + how.alias.turn * double(delay - known) / double(how.alias.symbols), two_pi);
            if ((delay - known) % how.alias.symbols != 0 || std::abs(frequency) > widest)
                continue;
            dechirp(delay);
            rotate(beat, 0, -frequency);
            const double away = std::abs(double(delay) - how.expected.value_or(double(delay))),
                         level = std::abs(mean(beat)),
                         match = level * (double(chirp.size()) - unexpected_price * away);
            if (match > most) {
                most = match;
                best = {delay, frequency, level * std::sqrt(double(beat.size()) / energy(beat))};
            }
        }
        return best;
    };
    // An alias that holds little of the chirp shows the tone only roughly.
    return best_alias_of(best_alias_of(0).delay);
}

} // namespace gr::mlse::volterra
