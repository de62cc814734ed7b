// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/frame_reception.h"

#include "core/round_up.h"

namespace gr::mlse
{

frame_reception::frame_reception(const signal_model& model, sampler& source, frame_writer& output)
    : signal(model), writer(output), estimate(model), equalizer(model, source),
      boundaries(model, source, equalizer, estimate), lock(model, source, estimate, equalizer),
      tones(model, source), frame(model)
{
}

bool frame_reception::is_held_whole() const
{
    return signal.config.payload_length.value_or(SIZE_MAX) <=
               std::size_t(std::min(longest_held, signal.patience() / 2)) &&
           !signal.front_end;
}

std::int64_t frame_reception::searchable_from() const
{
    const std::int64_t length = frame.map.training().size();
    return lock.first_doubt().value_or(length) < length - 16 ? length / 2 : length - 8;
}

bool frame_reception::may_flywheel(std::int64_t end) const
{
    constexpr unsigned most_in_a_row = 3;
    constexpr double unreadable_mse = 0.7;
    return frame.period == end && frame.flywheel < most_in_a_row && tracker->fading() &&
           equalizer.expected_mse() > unreadable_mse && boundaries.saw_a_trace();
}

bool frame_reception::may_repair() const
{
    return lock.weakest() && tracker->fading() && !frame.repaired && tracker->can_reinitialize() &&
           !signal.config.code;
}

symbol_window frame_reception::window_for(std::int64_t end) const
{
    const segment_view part = frame.map.at(frame.next);
    const std::int64_t lookahead =
        round_up(std::max(equalizer.lookahead(), estimate.centre() + 8), frame.step);
    if (part.known)
        return {part.end, part.end + (end + estimate.centre() > part.end ? lookahead : 0), false,
                frame.code_state(frame.next)};
    const std::int64_t first =
        std::max({part.first, frame.first, frame.next - round_up(equalizer.lead_in(), frame.step)});
    return {first, std::min(end + lookahead, part.end), end + lookahead >= part.end,
            frame.code_state(first)};
}

bool frame_reception::judge_and_learn(symbol_range block, const symbol_window& window)
{
    const fit_report report = tracker->assess(block, window);
    if (const std::int64_t first = (block.first + estimate.centre()) * estimate.sps;
        report.unexpected && tracker->follows() && tones.is_due(estimate.sync, first) &&
        tones.run(estimate.sync, first, report.residual))
        return false;
    if (!report.retry && lock.add(block, window, report))
        tracker->update(block, window, report);
    return !report.retry;
}

void frame_reception::commit(const symbol_window& window, std::int64_t end)
{
    const bool known = frame.map.at(frame.next).known;
    if (!known || signal.front_end)
        writer.add(estimate, equalizer, window.first, frame.next, end);
    if (const auto& code = signal.config.code; code && !known)
        frame.code.append(
            *code,
            std::span(equalizer.found().inputs)
                .subspan((frame.next - window.first) / frame.step, (end - frame.next) / frame.step),
            holdback() + 3 * longest_block);
    frame.next = end;
}

void frame_reception::take_back(std::int64_t symbol)
{
    frame.code.take_back(frame.steps_since(symbol));
    writer.truncate(symbol);
    lock.take_back(symbol);
    frame.next = symbol;
}

void frame_reception::settle(std::int64_t symbol)
{
    const std::vector<llr_fade>& fades = lock.trust().release(symbol);
    writer.fade(fades, lock.trust().error_estimate());
}

void frame_reception::describe(bool locked)
{
    writer.describe(estimate, equalizer, locked, lock.snr(equalizer.snr()));
    writer.fade({}, lock.trust().error_estimate());
}

} // namespace gr::mlse
