// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/blind_finder.h"

#include "core/round_up.h"

namespace gr::mlse
{

void blind_finder::reset()
{
    d_next = 0;
    d_start.restart(d_searched = 0);
}

void blind_finder::resume(double position)
{
    // A lock that ended within its own window must not be found again.
    d_next = position;
    d_start.restart(d_searched = std::max(std::llround(position),
                                          d_searched - blind_start::hop * d_signal.sps + 0LL));
}

std::optional<std::int64_t> blind_finder::needs(std::optional<std::int64_t> horizon)
{
    if (horizon && d_searched >= *horizon)
        return {};
    return d_start.window_end() + blind_start::reach * d_signal.sps;
}

std::optional<acquired> blind_finder::step(bool /*idle*/, output& out)
{
    const auto symbol = double(d_signal.sps);
    d_searched = d_start.window_end();
    std::optional<acquired> found = d_start.step(d_next);
    if (found) {
        const double gap = (found->state.position_of(0, found->state.peak()) - d_next) / symbol;
        write_guesses(std::llround(gap / double(d_signal.parts())) * d_signal.parts(), out);
    } else {
        while (d_next + double(blind_start::look_back + guessed_at_once) * symbol <=
               double(d_searched))
            write_guesses(guessed_at_once, out);
    }
    return found;
}

void blind_finder::flush(std::int64_t end, output& out)
{
    write_guesses(
        round_up(std::int64_t(std::ceil((double(end) - std::round(d_next)) / double(d_signal.sps))),
                 d_signal.parts()),
        out);
}

void blind_finder::write_guesses(std::int64_t count, output& out)
{
    for (; count > 0; count -= guessed_at_once) {
        const std::int64_t some = std::min(count, guessed_at_once);
        d_writer.write_guesses(d_start.guess(std::llround(d_next), some), d_next, out);
        d_writer.report_no_signal(some, out);
        d_next += double(some * d_signal.sps);
    }
}

} // namespace gr::mlse
