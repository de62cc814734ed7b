// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/sequence_search.h"

#include "core/check.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <numeric>

namespace gr::mlse::volterra
{
namespace
{

/// A full trellis of this many branches takes about as long as the reduced search that replaces it.
constexpr double usual_branches = 1024;
constexpr unsigned usual_paths = 16;
/// What `detector="viterbi"` may have, as in the receiver.
constexpr unsigned usual_states = 4096;

/// No search is made where the slicer's decisions have less error power than this, which is about
/// one wrong symbol in a billion.
constexpr double negligible_noise = 1e-9;
/// Nor where the feedback holds less energy than this, since it could gain only 0.1 dB.
constexpr float least_echo = 0.025F;
/// The taps beyond the target may spread a wrong decision by this part of the noise.
constexpr float tail_share = 0.1F;

sample mean_of(const std::vector<sample>& points)
{
    const sample mean = std::reduce(points.begin(), points.end()) / float(points.size());
    constexpr float rounding = 1e-4F; // What is left of the mean of symmetric points.
    return std::abs(mean) > rounding ? mean : 0;
}

std::vector<sample> less_mean(std::vector<sample> points)
{
    offset_and_scale(points, points.data(), mean_of(points), 1, 1e9F);
    return points;
}

/// The most memory, up to `wanted`, that a detector takes.
unsigned memory_within(const detector& engine, unsigned wanted)
{
    for (; wanted > 0; --wanted) {
        try {
            engine.check_memory(wanted);
            break;
        } catch (const std::invalid_argument&) {
            continue;
        }
    }
    return wanted;
}

} // namespace

sequence_search::sequence_search(const std::string& name, const volterra_config& config,
                                 const unit_constellation& constellation,
                                 const std::vector<std::uint8_t>& labels)
    : d_constellation(constellation), d_mean(mean_of(constellation.points)),
      d_centred(less_mean(constellation.points)), d_automatic(name == "auto"),
      d_output(config.format.kind), d_reduced_name(name), d_window(d_centred, 1, 1)
{
    const detector_task task{d_centred.points, {}, {}, labels, d_output == output_kind::llr};
    detector_options options;
    if (d_automatic || name == "viterbi") {
        const auto size = double(task.points.size());
        const double states =
            config.states.value_or(d_automatic ? unsigned(usual_branches / size) : usual_states);
        d_full = make_detector(options, task);
        d_full_memory = memory_within(*d_full, unsigned(std::log(states) / std::log(size) + 1e-9));
        d_reduced_name = d_automatic && task.soft ? "efdfa" : "m_algorithm";
    } else {
        options.states = config.states;
    }
    options.name = d_reduced_name;
    options.paths =
        d_full && options.name == "m_algorithm" ? config.paths.value_or(usual_paths) : config.paths;
    detector_task reduced = task;
    reduced.soft = task.soft && name != "viterbi";
    d_reduced = make_detector(options, reduced);
    d_reduced_memory = memory_within(*d_reduced, most_memory);
}

std::vector<sample> sequence_search::target_of(const engine& equalizer, float error) const
{
    if (d_automatic && d_constellation.decision_noise(error) < negligible_noise)
        return {};
    const auto& [terms, weights] = equalizer.current();
    std::vector<sample> target(d_reduced_memory + 1);
    target[0] = 1;
    for (std::size_t i = 0; i < terms.size(); ++i) {
        const auto [lag, conjugate] = terms[i].factors[0];
        if (terms[i].from != source::decided || terms[i].order != 1 || conjugate ||
            lag >= std::ssize(target))
            continue;
        const sample tap = -weights[i] * phasor(-equalizer.format().carrier_phase(lag));
        target[lag] = d_constellation.real ? tap.real() : tap;
    }
    const float wrong_decision = 4 * d_constellation.safe_error();
    for (float tail = 0; target.size() > 1; target.pop_back()) {
        tail += std::norm(target.back());
        if (tail * wrong_decision > tail_share * error)
            break;
    }
    const float echo = energy(target) - 1;
    if (!(echo < 1e12F) || (d_automatic && echo < least_echo))
        target.clear();
    return target;
}

// Past its budget, Viterbi's search sees a shorter target, and the reduced one cancels the rest.
detector_choice sequence_search::choose(unsigned memory) const
{
    if (d_full && memory <= d_full_memory)
        return {d_full.get(), memory, nullptr, memory};
    if (d_full && !d_automatic)
        return {d_full.get(), d_full_memory, d_reduced.get(), memory};
    return {d_reduced.get(), memory, nullptr, memory};
}

fields sequence_search::describe(std::span<const sample> target) const
{
    const detector_choice choice = choose(unsigned(target.size()) - 1);
    return {{"detector", choice.main == d_full.get() ? "viterbi" : d_reduced_name},
            {"memory", std::int64_t(choice.memory)}};
}

symbol_run sequence_search::run(std::span<const sample> target, const window& given)
{
    const std::size_t memory = target.size() - 1, count = given.errors.size() - most_memory;
    const float scale = d_centred.scale, gain = 1 / std::sqrt(energy(target));
    const auto centre = [&](std::span<const sample> in, std::vector<sample>& out, sample mean,
                            std::size_t silence) {
        out.assign(in.size() + silence, {});
        offset_and_scale(in, out.data(), mean, 1 / scale, 1e9F);
    };
    centre(given.tentative.last(memory + count), d_symbols, d_mean, memory);
    centre(given.errors.last(count), d_samples, 0, memory);
    centre(given.decided.last(memory), d_past, d_mean, 0);
    fir_add(std::vector(target.rbegin(), target.rend()), d_symbols.data(), d_samples);

    // Least squares shrinks its estimate of each symbol by as much as the error that it leaves.
    const float bias = std::clamp(given.error / (scale * scale), 1e-7F, 0.5F) * gain * gain;
    prefilter design{.filter = {{gain}, 0},
                     .model = {{}, bias, d_constellation.real ? 2 * bias : bias}};
    for (const sample tap : target)
        design.model.taps.push_back(tap * gain);
    d_window.set_channel(design, observation::whitened, choose(unsigned(memory)));
    window_context context;
    context.past = d_past;
    d_window.detect(d_samples.data(), {.end = std::int64_t(count), .terminated = true}, context);

    d_samples.clear();
    if (d_output == output_kind::equalized)
        for (const sample estimate : d_window.soft_estimates(count))
            d_samples.push_back(estimate * scale + d_mean);
    return {d_window.found().symbols, d_samples, d_window.found().llrs};
}

} // namespace gr::mlse::volterra
