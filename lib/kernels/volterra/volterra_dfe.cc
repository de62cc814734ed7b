// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/mlse/kernel/volterra_dfe.h>

#include "core/check.h"
#include "kernels/volterra/session.h"
#include "kernels/volterra/terms/presets.h"

#include <algorithm>

namespace gr::mlse
{
namespace volterra
{
namespace
{

/// A training symbol is a point if it is within a tenth of the way to the next one's region.
constexpr float same_point = 0.01F;

void check_step(std::optional<double> step) { check_range(step.value_or(0), 0, 100, "step"); }

void check_phase_gain(std::optional<double> gain)
{
    check_range(gain.value_or(0), 0, 1, "phase_gain");
}

volterra_config checked(volterra_config config)
{
    check_constellation(config.constellation);
    config.weights = text_or_file(config.weights);
    require(config.training_sequence.size() >= 4 ||
                (config.training_sequence.empty() && !config.weights.empty()),
            "training_sequence must hold at least 4 symbols, or be None if weights are given");
    if (!config.training_sequence.empty())
        check_sequence(config.training_sequence, "training_sequence");
    check_range(config.sps, 1, 256, "sps");
    check_range(config.carrier, -128, 128, "carrier, in cycles per symbol,");
    check_range(config.max_terms, 0, 512, "max_terms");
    check_range(config.max_cfo, 0, 0.25, "max_cfo, in cycles per symbol,");
    check_range(config.forgetting, 0.9, 1, "forgetting");
    check_step(config.step);
    check_phase_gain(config.phase_gain);
    check_range(config.states.value_or(1), 1, max_trellis_states, "states");
    return config;
}

std::vector<sample> divided(std::vector<sample> values, float scale)
{
    for (sample& each : values)
        each /= scale;
    return values;
}

std::optional<double> optional_real(const value& given, std::string_view name)
{
    if (std::holds_alternative<std::monostate>(given))
        return {};
    return value_as<double>(given, name);
}

class volterra_dfe final : public kernel
{
public:
    explicit volterra_dfe(const volterra_config& config)
        : d_setup(config), d_session(std::make_unique<session>(d_setup))
    {
    }

    stream_layout layout() const override
    {
        return {.item = d_setup.writer.item(),
                .samples_per_symbol = d_setup.config.sps,
                .items_per_symbol = double(d_setup.writer.width()),
                .batch = 16384,
                .ports = {"status"},
                .tags_lock = true};
    }

    void push(std::span<const sample> in, output& out) override
    {
        if (!in.empty()) {
            d_final_status.reset();
            d_flushed.reset();
        }
        d_session->push(in, out);
    }

    void end_packet(output& out) override
    {
        if (std::unique_ptr<session> copy = d_session->end_packet(out))
            d_flushed = std::move(copy);
    }

    void finish(output& out) override
    {
        d_session->finish(out);
        if (!d_final_status)
            d_final_status = latest().status();
        d_flushed.reset();
        d_session = std::make_unique<session>(d_setup);
    }

    std::unique_ptr<kernel> fresh() const override { return make_volterra_dfe(d_setup.config); }

    void set(std::string_view name, const value& given) override
    {
        volterra_config& config = d_setup.config;
        if (name == "start") {
            d_session->mark_start();
        } else if (name == "gap") {
            d_session->mark_gap();
        } else if (name == "expect_starts") { // False holds from the next stream on.
            config.expect_starts = value_as<bool>(given, name);
            if (config.expect_starts)
                d_session->use_marks_only();
        } else if (name == "frozen") {
            config.frozen = value_as<bool>(given, name);
        } else if (name == "step") {
            check_step(optional_real(given, name));
            config.step = optional_real(given, name);
        } else if (name == "phase_gain") {
            check_phase_gain(optional_real(given, name));
            d_setup.spec.phase_gain = config.phase_gain = optional_real(given, name);
            d_session->equalizer().set_phase_gain(d_setup.spec.phase_gain);
        } else if (name == "weights") {
            const std::string text = text_or_file(value_as<std::string>(given, name));
            d_session->restore(text);
            config.weights = text;
            d_flushed.reset();
            d_final_status.reset();
        } else {
            kernel::set(name, given);
        }
    }

    fields status() const override
    {
        fields all = d_final_status ? *d_final_status : latest().status();
        all["frozen"] = d_setup.config.frozen;
        all["sps"] = d_setup.config.sps;
        all["carrier"] = d_setup.config.carrier;
        return all;
    }

private:
    const session& latest() const { return d_flushed ? *d_flushed : *d_session; }

    setup d_setup;
    std::unique_ptr<session> d_session;
    std::unique_ptr<session> d_flushed; ///< The copy that ended the last packet, until more comes.
    std::optional<fields>
        d_final_status; ///< What the last stream ended with, until the next starts.
};

} // namespace

setup::setup(volterra_config given)
    : config(checked(std::move(given))), writer(config.format, config.constellation),
      constellation(config.constellation),
      training(divided(config.training_sequence, constellation.scale))
{
    const int rate = sample_store::rate_for(config.sps);
    const term_list listed = parse_term_list(config.terms, rate);
    spec = {.format = {rate, config.carrier},
            .terms = listed.terms,
            .max_terms = listed.has_auto || !listed.has_preset ? config.max_terms : 0,
            .derotate = config.derotate,
            .phase_gain = config.phase_gain,
            .max_frequency = two_pi * config.max_cfo};
    if (!config.derotate)
        for (term& product : spec.terms)
            if (product.from == source::derotated && product.order > 0)
                product = make_term(source::received, {product.factors.begin(),
                                                       product.factors.begin() + product.order});
    require(spec.terms.size() + spec.max_terms < most_terms,
            "terms and max_terms must come to fewer than " + std::to_string(most_terms));
    require(
        config.algorithm != volterra_algorithm::lms || spec.max_terms == 0,
        "algorithm='lms' cannot select terms: give terms a list or a preset such as 'falconer'");
    if (!training.empty())
        known.emplace(training);
    const std::string detector = config.detector.value_or(listed.has_auto ? "auto" : "dfe");
    if (detector == "dfe")
        return;
    try {
        search =
            std::make_unique<sequence_search>(detector, config, constellation, writer.labels());
    } catch (const std::invalid_argument& error) {
        throw std::invalid_argument(std::string(error.what()) +
                                    "; detector may also be 'auto' or 'dfe'");
    }
    training_is_points = std::ranges::all_of(training, [&](sample symbol) {
        const sample point = constellation.points[constellation.nearest(symbol)];
        return std::norm(symbol - point) < same_point * constellation.safe_error();
    });
}

} // namespace volterra

std::unique_ptr<kernel> make_volterra_dfe(const volterra_config& config)
{
    return std::make_unique<volterra::volterra_dfe>(config);
}

} // namespace gr::mlse
