// SPDX-License-Identifier: GPL-3.0-or-later
// The receiver of a layout. It finds a frame, or follows one.
#include <gnuradio/mlse/kernel/receiver.h>

#include "core/check.h"
#include "core/symbol_writer.h"
#include "kernels/receiver/link/link_finder.h"
#include "kernels/receiver/link/link_reception.h"
#include "kernels/receiver/link/plain_layout.h"
#include "kernels/receiver/stream_receiver.h"

#include <utility>

namespace gr::mlse
{
namespace
{

/// Symbols before a sync word at which its frame may yet be placed, and that its fit may read.
constexpr std::int64_t tag_reach = 128, fit_reach = 2048;

/// What all the kernels of one layout share.
struct link_setup {
    explicit link_setup(const frame_layout& layout) : rules(layout) {}

    checked_layout rules;
    std::vector<sync_pattern> words;
};

/// The stream holds the band about each carrier.
signal_model stream_model(const layout_receiver_config& config, const sync_pattern& word)
{
    receiver_config wide = word_config(config, {word.offset, word.symbols});
    if (config.other_carrier)
        wide.max_cfo =
            std::min(std::abs(*config.other_carrier - wide.carrier) + wide.max_cfo.value_or(0.5),
                     wide.sps / 2);
    return {wide, false};
}

class link_receiver final : public stream_receiver
{
public:
    link_receiver(const layout_receiver_config& config, std::shared_ptr<const link_setup> setup)
        : stream_receiver(stream_model(config, setup->words[0])), d_config(config),
          d_setup(std::move(setup)), d_writer(d_signal, config),
          d_finder(config, d_setup->words, d_signal, d_source, d_hints),
          d_reception(d_signal, d_source, d_setup->rules, config.passes, d_writer)
    {
        d_finder.reset();
    }

    stream_layout layout() const override { return d_writer.layout(); }

    std::unique_ptr<kernel> fresh() const override
    {
        layout_receiver_config config = d_config;
        if (config.other_carrier)
            *config.other_carrier += d_carrier - config.signal.carrier;
        config.signal.carrier = d_carrier;
        return std::make_unique<link_receiver>(config, d_setup);
    }

    void set(std::string_view name, const value& given) override
    {
        if (name == "keep_bits")
            d_writer.keep_bits(value_as<bool>(given, name));
        else if (name == equalized_port)
            d_writer.tap.open = value_as<bool>(given, name);
        else
            stream_receiver::set(name, given);
    }

    fields status() const override
    {
        fields status = d_writer.reporter.details;
        status["delay"] = d_reception.delay();
        status["carrier"] = d_carrier;
        return status;
    }

private:
    std::optional<double> offset() const override
    {
        return d_reception.active() ? std::optional(d_reception.offset()) : std::nullopt;
    }

    void start_afresh(bool finished, output& /*out*/) override
    {
        d_writer.set_origin(d_origin);
        d_finished = d_finished || finished;
        d_finder.reset();
    }

    void run(output& out) override
    {
        if (std::exchange(d_finished, false))
            d_writer.reporter = status_reporter(d_signal);
        while (d_reception.active() ? follow(out) : find(out)) {
        }
        std::int64_t oldest = d_finder.earliest();
        if (!d_reception.active())
            out.passed = to_input(oldest - tag_reach * d_signal.sps);
        else
            oldest = std::min(d_reception.oldest_needed(),
                              d_signal.config.expect_starts ? oldest : unbounded);
        d_source.forget_before(oldest - fit_reach * d_signal.sps);
    }

    bool find(output& out)
    {
        const std::optional<std::int64_t> needs = d_finder.needs(search_horizon());
        if (!needs || !wait_for(*needs))
            return false;
        std::int64_t searched = 0;
        if (const std::optional<link_finder::found_word> found = d_finder.step(searched))
            d_reception.start(found->fit, *found->word, d_signal.config.expect_starts);
        else
            d_writer.reporter.report_no_signal(searched, out);
        return true;
    }

    bool follow(output& out)
    {
        if (!wait_for(d_reception.needs()))
            return false;
        d_reception.step(stream_end(), out);
        if (const std::optional<double> position =
                d_reception.active() ? std::nullopt : d_reception.resume_position())
            d_finder.resume(*position);
        return true;
    }

    layout_receiver_config d_config;
    std::shared_ptr<const link_setup> d_setup;
    message_writer d_writer;
    link_finder d_finder;
    link_reception d_reception;
    bool d_finished = false; ///< The status of a finished stream stands until the next begins.
};

} // namespace

std::unique_ptr<kernel> make_layout_receiver(const layout_receiver_config& config)
{
    auto setup = std::make_shared<link_setup>(config.layout);
    check_range(config.passes.value_or(1), 1, 64, "passes");
    if (std::unique_ptr<kernel> plain = make_plain_layout_receiver(config))
        return plain;
    const symbol_writer format(config.signal.format, {-1, 1}); // It checks the scale and the limit.
    require(format.kind() == output_kind::indices || format.kind() == output_kind::llr,
            "output must be 'indices', 'llr' or 'bytes' with this layout");
    require(config.signal.length_tag.empty(),
            "length_tag needs a payload_length; a layout's messages are on the port pdus");
    const receiver_config& signal = config.signal;
    require(signal.detector.name == "auto" && !signal.detector.states &&
                signal.detector.partition.empty() && !signal.detector.paths &&
                !signal.detector.future && !signal.memory &&
                signal.tracking == tracking_method::kalman && !signal.staggered,
            "with this layout the receiver chooses its own detector: leave out detector, memory, "
            "states, partition, paths, future, tracking and staggered");
    setup->words = sync_words(setup->rules);
    // The smoother needs to see this far ahead.
    constexpr std::size_t least_delay = 256;
    layout_receiver_config patient = config;
    if (signal.max_delay)
        patient.signal.max_delay = std::max(*signal.max_delay, least_delay);
    return std::make_unique<link_receiver>(patient, std::move(setup));
}

} // namespace gr::mlse
