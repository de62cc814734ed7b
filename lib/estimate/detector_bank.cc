// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/detector_bank.h"

#include "core/check.h"
#include "trellis/model.h"

#include <algorithm>

namespace gr::mlse
{
namespace
{

/// The budget of "auto": a full trellis may have this many branches, which costs about as much as
/// the reduced search that takes over beyond it.
constexpr double most_branches = 4096;
/// Past this memory, expectation propagation errs less than a search of the tree, and costs less.
constexpr unsigned long_memory = 48;
constexpr unsigned paths_uncoded = 12, paths_coded = 24;

std::string own_name(const std::string& name) { return name == "adaptive_efdfa" ? "efdfa" : name; }

} // namespace

std::vector<std::uint8_t> detector_labels(const signal_model& signal)
{
    const receiver_config& config = signal.config;
    return config.differential || config.staggered
               ? signal.constellation.gray_labels()
               : writer_for(config.format, config.constellation, config.code).labels();
}

detector_bank::detector_bank(const signal_model& signal)
    : d_signal(signal), d_labels(detector_labels(signal))
{
    const std::string name = own_name(signal.config.detector.name);
    check_detector_name(signal.config.detector.name, {"auto", "adaptive_efdfa"});
    if (name == "auto")
        check_range(signal.config.detector.states.value_or(1), 1, max_trellis_states, "states");
    if (!signal.front_end)
        get(name == "auto" ? "viterbi" : name, pass::final, name != "auto")
            .check_memory(name == "auto" ? 0 : signal.config.memory.value_or(0));
}

detector& detector_bank::get(const std::string& name, pass purpose, bool as_asked)
{
    const receiver_config& config = d_signal.config;
    const bool coded = config.code && purpose != pass::uncoded;
    const bool soft = is_soft(purpose);
    std::unique_ptr<detector>& made = d_made[{name, coded, soft, as_asked}];
    if (!made) {
        detector_options options = as_asked ? config.detector : detector_options{};
        options.name = name;
        if (!as_asked)
            options.paths = coded ? paths_coded : paths_uncoded;
        if (name == "viterbi")
            options.states.reset();
        made =
            make_detector(options, {d_signal.constellation.points,
                                    coded ? config.code : std::nullopt,
                                    {},
                                    coded || !config.code ? d_labels : std::vector<std::uint8_t>(),
                                    soft});
    }
    return *made;
}

bool detector_bank::is_full(const detector& engine) const
{
    return std::ranges::any_of(d_made, [&](const auto& made) {
        return made.second.get() == &engine && std::get<0>(made.first) == "viterbi";
    });
}

bool detector_bank::is_soft(pass purpose) const
{
    return purpose == pass::soft ||
           (purpose == pass::final && d_signal.config.format.kind == output_kind::llr);
}

double detector_bank::states(unsigned memory, pass purpose) const
{
    const std::optional<trellis_code>& code = d_signal.config.code;
    if (!code || purpose == pass::uncoded)
        return std::pow(double(d_signal.config.constellation.size()), memory);
    return code->states() *
           std::pow(code->inputs, std::ceil(double(memory) / code->symbols_per_step));
}

detector* detector_bank::full_search(unsigned memory, pass purpose)
{
    const receiver_config& config = d_signal.config;
    const auto usual = unsigned(most_branches / double(config.constellation.size()));
    const double budget =
        config.detector.name == "auto" ? config.detector.states.value_or(usual) : usual;
    return memory == 0 || states(memory, purpose) <= budget ? &get("viterbi", purpose, false)
                                                            : nullptr;
}

bool detector_bank::may_propagate(std::int64_t span) const
{
    const receiver_config& config = d_signal.config;
    return !d_signal.front_end && config.tracking == tracking_method::kalman &&
           (config.detector.name == "ep" || (config.detector.name == "auto" && !config.code &&
                                             !config.memory && span > long_memory));
}

detector* detector_bank::propagation(const channel_model& matched, pass purpose)
{
    // With more between neighbours, the channel is a low-pass, on which it stalls. One echo gives
    // at most 0.5.
    constexpr float low_pass = 0.6F;
    const bool asked = d_signal.config.detector.name == "ep";
    return asked || (matched.memory() > long_memory && std::abs(matched.taps[1]) < low_pass)
               ? &get("ep", purpose, asked)
               : nullptr;
}

detector& detector_bank::within_budget(unsigned memory, pass purpose)
{
    if (detector* full = full_search(memory, purpose))
        return *full;
    return get(is_soft(purpose) ? "efdfa" : "m_algorithm", purpose, false);
}

const fields& detector_bank::describe(const detector_choice& choice) const
{
    fields& described = d_descriptions[{choice.main, choice.memory}];
    if (described.empty()) {
        described = choice.main->describe();
        described.erase("metric_bits");
        described["memory"] = std::int64_t(choice.memory);
        if (d_signal.config.detector.name == "adaptive_efdfa")
            described["detector"] = d_signal.config.detector.name;
    }
    return described;
}

detector_choice detector_bank::choose(const prefilter_designer& channel, pass purpose,
                                      bool whitened)
{
    const receiver_config& config = d_signal.config;
    const unsigned whole = channel.needed_memory(0.012);
    const std::string name = own_name(config.detector.name);
    if (d_signal.front_end) {
        const unsigned memory = std::max(whole, config.memory.value_or(0));
        return {&within_budget(memory, purpose), memory, nullptr, memory};
    }
    if (purpose != pass::final)
        return {&within_budget(whole, purpose), whole, nullptr, whole};

    if (whitened && name == "auto" && !config.memory && config.format.kind != output_kind::llr)
        return {&get("m_algorithm", purpose, false), whole, nullptr, whole};

    unsigned memory = config.memory.value_or(whole);
    if (name == "viterbi" && !config.memory)
        while (memory > 0 &&
               states(memory, purpose) >
                   std::min(config.detector.states.value_or(4096), max_trellis_states))
            --memory;
    else if (name != "auto" && !config.memory) // Memory costs a reduced search next to nothing.
        memory = channel.needed_memory(0.004);
    detector& main = name == "auto" ? within_budget(memory, purpose) : get(name, purpose, true);
    if (memory >= whole)
        return {&main, memory, nullptr, memory};
    detector* tentative = &within_budget(whole, pass::coded);
    return {&main, memory, tentative == &main ? &get("m_algorithm", pass::coded, false) : tentative,
            whole};
}

} // namespace gr::mlse
