// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/filter/block_loop.h"

#include "kernels/volterra/sample_loops.h"

#include <algorithm>
#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/volterra/filter/block_loop.cc"
#include <hwy/foreach_target.h>

#include "kernels/volterra/filter/filters-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::volterra::HWY_NAMESPACE
{
namespace
{

constexpr int most_passes = 4;
/// Radians within a block. The loop is linearized, with an error of a sixth of the cube of this.
constexpr float largest_correction = 0.35F;
/// Nonlinear weights change slowly and cost the most, so they take turns to learn from a block.
constexpr unsigned rotations_of_products = 8;

/// One block's work.
class pass
{
public:
    pass(block_loop::workspace& work, const block_task& task, block_result& result)
        : d_work(work), d_sum(work.sum), d_task(task), d_result(result),
          d_signals(work.signals.data()),
          d_carrier(phasor(-work.format.carrier_phase(task.at.symbol))), d_real(is_real())
    {
    }

    bool run()
    {
        take_input();
        sum_forward();
        std::copy_n(d_task.past - d_sum.depth, d_sum.depth, symbols() - d_sum.depth);
        if (d_task.known != nullptr)
            std::copy_n(d_task.known, rows, symbols());
        else if (!guess_in_parallel())
            guess_decisions(d_task, d_sum.echoes, d_forward, d_rotating, symbols(),
                            d_result.indices.data());
        for (int attempt = 0; attempt < most_passes; ++attempt) {
            sum_feedback(d_sum.feedback);
            if (!follow_phase())
                return false;
            if (decisions_hold()) {
                std::copy_n(symbols(), rows, d_result.symbols.begin());
                adapt();
                return true;
            }
        }
        return false;
    }

private:
    float* plane(source signal, int place) { return d_signals + planes::origin(signal, place); }
    sample* symbols() { return d_work.symbols.data() + max_lag; }

    HWY_INLINE complexes carrier(int row) const
    {
        return times(load(&d_work.carrier[planes::margin + row]), broadcast(d_carrier));
    }

    void sum_nests(std::span<const nested_sum::nest> nests, row_values& sum) const
    {
        (d_real ? evaluate<true> : evaluate<false>)(nests, d_signals, d_task.weights, sum);
    }

    /// Whether nothing that the block reads has an imaginary part. Then its phase stays at zero.
    bool is_real() const
    {
        const auto real = [](std::span<const sample> values) {
            return volterra::real_head(values) == values.size();
        };
        const int rate = d_work.format.rate;
        return d_task.constellation->real && d_task.loop.phase == 0 && d_task.loop.frequency == 0 &&
               d_work.format.carrier == 0 && d_task.input_level.offset.imag() == 0 &&
               real(d_task.constellation->points) &&
               real({d_task.weights, d_work.changes.size()}) &&
               real({d_task.at.cursor + d_sum.first_row * rate,
                     d_task.at.cursor + d_sum.end_row * rate}) &&
               real({d_task.past - d_sum.depth, d_task.past}) &&
               (d_task.known == nullptr || real({d_task.known, block_size}));
    }

    HWY_NOINLINE void take_input()
    {
        const int rate = d_work.format.rate, first = d_sum.first_row, end = d_sum.end_row;
        const level input_level = d_task.input_level;
        for (int next = first; next < end; next += lanes) {
            const int row = std::min(next, end - lanes); // Later samples may not be there.
            const sample* raw = d_task.at.cursor + row * rate;
            if (rate == 1) {
                store(normalized(load_samples(raw), input_level), plane(source::received, 0) + row);
            } else {
                complexes early, late;
                hn::LoadInterleaved4(df, reinterpret_cast<const float*>(raw), early.re, early.im,
                                     late.re, late.im);
                store(normalized(early, input_level), plane(source::received, 0) + row);
                store(normalized(late, input_level), plane(source::received, 1) + row);
            }
        }
        floats energy = hn::Zero(df);
        for (int place = 0; place < rate; ++place) {
            for (int row = 0; row < rows; row += lanes)
                energy = hn::Add(energy, norm(load(plane(source::received, place) + row)));
            if (!d_sum.derotates)
                continue;
            const double slope = d_task.loop.frequency;
            ramp rotation(-d_task.loop.phase - slope * (first + double(place) / rate), -slope);
            for (int row = first; row < end; row += lanes)
                store(times(load(plane(source::received, place) + row), rotation.next()),
                      plane(source::derotated, place) + row);
        }
        d_result.power = total(energy) / float(rows * rate);
    }

    /// Leaves each frame's part of the sum, rotated by the phase that the loop foresees.
    HWY_NOINLINE void sum_forward()
    {
        make_copies(d_sum.forward_copies, d_signals);
        for (const frame part : {tracked, mirrored, nominal})
            sum_nests(d_sum.forward[part], d_parts[part]);
        ramp foreseen(-d_task.loop.phase, -d_task.loop.frequency);
        for (int row = 0; row < rows; row += lanes) {
            const complexes steady = carrier(row), rotation = foreseen.next();
            d_rotations[tracked].set(row, times(steady, rotation));
            d_rotations[mirrored].set(row, times(steady, conjugate(rotation)));
            d_rotations[nominal].set(row, steady);
            const complexes direct = times(d_parts[tracked].at(row), d_rotations[tracked].at(row));
            const complexes image = times(d_parts[mirrored].at(row), d_rotations[mirrored].at(row));
            const complexes moving = plus(direct, image);
            d_moving.set(row, moving);
            d_rotating.set(row, minus(direct, image));
            d_forward.set(row, add_product(moving, d_parts[nominal].at(row), steady));
        }
    }

    /// With weak feedback and a steady phase, unsliced estimates can stand in for the decisions.
    HWY_NOINLINE bool guess_in_parallel()
    {
        const unit_constellation& constellation = *d_task.constellation;
        float strength = 0;
        for (const nested_sum::echo& echo : d_sum.echoes)
            strength += std::norm(d_task.weights[echo.term]);
        constexpr float harmless = 0.04F; // A fifth of the way to a wrong decision, squared.
        const float allowed = harmless * constellation.safe_error();
        if (strength * strength * strength > allowed ||
            d_work.largest_correction * d_work.largest_correction > allowed)
            return false;
        for (int row = 0; row < rows; row += lanes) // An assignment would be a slow string move.
            d_output.set(row, d_forward.at(row));
        const int rounds = strength <= allowed / 4 ? 0 : strength * strength <= allowed ? 1 : 2;
        for (int round = 0; round < rounds; ++round) {
            for (int row = 0; row < rows; row += lanes)
                store_samples(d_output.at(row), symbols() + row);
            sum_feedback(std::span(d_sum.feedback).first(1));
        }
        constellation.grid.nearest(d_output.re.data(), d_output.im.data(), d_result.indices);
        constellation.look_up(d_result.indices, symbols());
        return true;
    }

    HWY_NOINLINE void sum_feedback(std::span<const nested_sum::nest> nests)
    {
        for (int next = -d_sum.depth; next < rows; next += lanes) {
            const int row = std::min(next, rows - lanes);
            store(times(symbols_at(row), conjugate(carrier(row))), plane(source::decided, 0) + row);
        }
        make_copies(d_sum.feedback_copies, d_signals);
        sum_nests(nests, d_output);
        for (int row = 0; row < rows; row += lanes)
            d_output.set(row, add_product(d_forward.at(row), d_output.at(row),
                                          d_rotations[nominal].at(row)));
    }

    HWY_INLINE complexes symbols_at(int row) { return load_samples(symbols() + row); }

    /// With the decisions given, the carrier loop is a recurrence of one multiplication per symbol.
    HWY_NOINLINE bool follow_phase()
    {
        alignas(64) std::array<float, rows> push, kept;
        const floats one = hn::Set(df, 1.F);
        for (int row = 0; row < rows; row += lanes) {
            const complexes error = minus(d_output.at(row), symbols_at(row)),
                            rotating = d_rotating.at(row);
            const floats gain = hn::Div(hn::Set(df, d_task.loop.gain), hn::Max(one, norm(error)));
            hn::Store(
                hn::Mul(gain, hn::NegMulAdd(error.re, rotating.im, hn::Mul(error.im, rotating.re))),
                df, &push[row]);
            hn::Store(hn::Max(hn::NegMulAdd(gain, norm(rotating), one), hn::Neg(one)), df,
                      &kept[row]);
        }
        // Two symbols at a time, so that the second is not waited for.
        float correction = 0;
        for (int n = 0; n < rows; n += 2) {
            d_result.corrections[n] = correction;
            d_result.corrections[n + 1] = correction * kept[n] + push[n];
            correction =
                correction * (kept[n] * kept[n + 1]) + (push[n] * kept[n + 1] + push[n + 1]);
        }
        d_result.corrections[rows] = correction;
        floats most = hn::Zero(df);
        for (int row = 0; row < rows; row += lanes)
            most = hn::Max(most, hn::Abs(hn::LoadU(df, &d_result.corrections[row + 1])));
        const float largest = hn::GetLane(hn::MaxOfLanes(df, most));
        d_work.largest_correction = largest;
        return largest < largest_correction && std::isfinite(correction);
    }

    /// exp(-j correction)
    HWY_INLINE complexes rotate_back(int row) const
    {
        const floats angle = hn::LoadU(df, &d_result.corrections[row]),
                     square = hn::Mul(angle, angle);
        const floats one = hn::Set(df, 1.F);
        const floats bend = hn::MulAdd(square, hn::Set(df, 1.F / 24), hn::Set(df, -0.5F));
        return {hn::MulAdd(square, bend, one),
                hn::Mul(angle, hn::MulSub(square, hn::Set(df, 1.F / 6), one))};
    }

    /// Finishes the output and slices it. Wrong guesses are replaced.
    HWY_NOINLINE bool decisions_hold()
    {
        const unit_constellation& constellation = *d_task.constellation;
        const floats one = hn::Set(df, 1.F),
                     imaginary_share = hn::Set(df, constellation.real ? 0.F : 1.F);
        const floats safe =
            hn::Set(df, d_task.known != nullptr ? -1.F : constellation.safe_error());
        floats sum = hn::Zero(df);
        bool hold = true;
        for (int row = 0; row < rows; row += lanes) {
            const complexes rotation = rotate_back(row), rotating = d_rotating.at(row),
                            moving = d_moving.at(row);
            const floats shrink = hn::Sub(rotation.re, one);
            complexes y = d_output.at(row);
            y.re = hn::NegMulAdd(rotation.im, rotating.im, hn::MulAdd(shrink, moving.re, y.re));
            y.im = hn::MulAdd(rotation.im, rotating.re, hn::MulAdd(shrink, moving.im, y.im));
            store_samples(y, &d_result.equalized[row]);
            const complexes error = minus(y, symbols_at(row));
            d_error.set(row, error);
            const floats missed = norm({error.re, hn::Mul(error.im, imaginary_share)});
            sum = hn::Add(sum, missed);
            if (!hn::AllTrue(df, hn::Lt(missed, safe)))
                hold = slice(row) && hold;
        }
        d_result.error = total(sum) / rows;
        return hold;
    }

    HWY_NOINLINE bool slice(int row)
    {
        bool same = true;
        for (int n = row; n < row + lanes; ++n) {
            const auto index = d_task.constellation->nearest(d_result.equalized[n]);
            if (d_task.known == nullptr && index != d_result.indices[n]) {
                symbols()[n] = d_task.constellation->points[index];
                same = false;
            }
            d_result.indices[n] = index;
        }
        return same;
    }

    HWY_NOINLINE void adapt();

    block_loop::workspace& d_work;
    const nested_sum& d_sum;
    const block_task& d_task;
    block_result& d_result;
    float* d_signals;
    sample d_carrier;
    bool d_real;
    std::array<row_values, frame_count> d_parts, d_rotations;
    row_values d_forward, d_output, d_error;
    row_values d_moving;   ///< The part of the output that the loop's phase rotates,
    row_values d_rotating; ///< and its derivative by that phase, but for a factor of -j.
};

void pass::adapt()
{
    if (d_task.adapt.step == 0)
        return;
    std::array<row_values, frame_count> errors; // Each in its frame.
    floats energy = hn::Zero(df);
    for (int row = 0; row < rows; row += lanes) {
        const complexes raw = d_error.at(row), rotation = rotate_back(row);
        const floats tame = hn::Div(hn::Set(df, 1.F), hn::Max(hn::Set(df, 1.F), norm(raw)));
        const complexes error = {hn::Mul(raw.re, tame), hn::Mul(raw.im, tame)};
        energy = hn::Add(energy, norm(error));
        errors[tracked].set(row,
                            times(error, conjugate(times(d_rotations[tracked].at(row), rotation))));
        if (!d_sum.forward[mirrored].empty())
            errors[mirrored].set(
                row, times(times(error, rotation), conjugate(d_rotations[mirrored].at(row))));
        errors[nominal].set(row, times(error, conjugate(d_rotations[nominal].at(row))));
    }
    weight_change* next = d_work.changes.data();
    unsigned rotation = d_work.blocks++;
    for (int part = 0; part <= frame_count; ++part)
        for (const nested_sum::nest& terms :
             part < frame_count ? d_sum.forward[part] : d_sum.feedback)
            if (terms.shared.empty() || rotation++ % rotations_of_products == 0)
                (d_real ? gather_changes<true>
                        : gather_changes<false>)(terms, d_signals,
                                                 errors[std::min<int>(part, nominal)], next);
    const std::span changes(d_work.changes.data(), next);
    float descent = 1e-30F;
    for (weight_change& each : changes) {
        each.gradient = total(load(each.parts.data(), each.parts.data() + lanes));
        descent += each.step * std::norm(each.gradient);
    }
    // The guard: a step may not remove more than half of the block's error.
    const float step = std::min(d_task.adapt.step, total(energy) / (2 * descent));
    for (const weight_change& each : changes)
        d_task.weights[each.term] -= step * each.step * each.gradient;
}

} // namespace

bool run_block(block_loop::workspace& work, const block_task& task, block_result& result)
{
    return pass(work, task, result).run();
}

} // namespace gr::mlse::volterra::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse::volterra
{

HWY_EXPORT(run_block);

block_loop::block_loop(const std::vector<term>& terms, signal_format format)
    : d_work{.sum = {terms, format},
             .format = format,
             .changes = std::vector<weight_change>(terms.size())}
{
    std::fill_n(&d_work.signals[planes::ones], block_size, 1.F);
    for (int row = -d_work.sum.depth; row < int(block_size); ++row) {
        const sample rotation = phasor(-format.carrier_phase(row));
        d_work.carrier[planes::margin + row] = rotation.real();
        d_work.carrier[planes::margin + row + planes::imaginary] = rotation.imag();
    }
}

bool block_loop::run(const block_task& task, block_result& result)
{
    return HWY_DYNAMIC_DISPATCH(run_block)(d_work, task, result);
}

} // namespace gr::mlse::volterra
#endif
