// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/mlse/kernel/transmitter.h>

#include "core/check.h"
#include "dsp/vector_ops.h"
#include "kernels/transmitter/frame_encoder.h"
#include "kernels/transmitter/pulse_shaper.h"

#include <numbers>

namespace gr::mlse
{
namespace
{

transmitter_config checked(transmitter_config config)
{
    check_range(config.sps, 1, 4096, "sps");
    check_range(config.rolloff, 0.01, 1, "rolloff");
    const double edge = config.sps == 1 ? 0.5 : (1 + config.rolloff) / 2;
    require(config.sps >= 2 * edge, "sps must be 1, or at least 1 + rolloff");
    check_range(config.carrier, edge - config.sps / 2, config.sps / 2 - edge,
                "carrier, in cycles per symbol, at this sps and rolloff,");
    return config;
}

class layout_transmitter final : public transmitter
{
public:
    layout_transmitter(const transmitter_config& config,
                       std::shared_ptr<const checked_layout> rules)
        : d_config(checked(config)), d_rules(std::move(rules)),
          d_shaper(config.sps, config.rolloff, d_rules->peak)
    {
        check_choices(*d_rules, config.choices);
    }

    void send(std::span<const std::uint8_t> message, const fields& choices,
              std::vector<sample>& out) override
    {
        const std::vector<sample> frame = encode(message, choices);
        require(double(frame.size()) * d_config.sps < most_samples,
                "the message makes a burst of over 134217728 samples; split it, or lower sps");
        ++d_number;
        mixed(out, [&] { d_shaper.push(frame, out); });
    }

    void pause(std::size_t symbols, std::vector<sample>& out) override
    {
        require(double(symbols) * d_config.sps < most_samples,
                "gap must be under 134217728 samples");
        mixed(out, [&] { d_shaper.push(std::vector<sample>(symbols), out); });
    }

    void end_burst(std::vector<sample>& out) override
    {
        mixed(out, [&] { d_shaper.finish(out); });
    }

    std::vector<sample> symbols(std::span<const std::uint8_t> message,
                                const fields& choices) override
    {
        std::vector<sample> frame = encode(message, choices);
        ++d_number;
        for (sample& symbol : frame)
            symbol *= d_rules->scale;
        return frame;
    }

    std::unique_ptr<transmitter> fresh() const override
    {
        return std::make_unique<layout_transmitter>(d_config, d_rules);
    }

private:
    static constexpr double most_samples = 1 << 27;

    std::vector<sample> encode(std::span<const std::uint8_t> message, fields choices) const
    {
        check_choices(*d_rules, choices);
        choices.insert(d_config.choices.begin(), d_config.choices.end());
        return encode_frame(*d_rules, message, choices, d_number);
    }

    /// Puts what `work` appends on the carrier.
    template <class Work>
    void mixed(std::vector<sample>& out, const Work& work)
    {
        const std::size_t first = out.size();
        work();
        const double step = 2 * std::numbers::pi * d_config.carrier / d_config.sps;
        if (step != 0)
            rotate(std::span(out).subspan(first), d_phase, step);
        d_phase = std::remainder(d_phase + step * double(out.size() - first), 2 * std::numbers::pi);
    }

    transmitter_config d_config;
    std::shared_ptr<const checked_layout> d_rules;
    pulse_shaper d_shaper;
    std::int64_t d_number = 0;
    double d_phase = 0;
};

} // namespace

std::unique_ptr<transmitter> make_transmitter(const transmitter_config& config)
{
    return std::make_unique<layout_transmitter>(
        config, std::make_shared<const checked_layout>(config.layout));
}

} // namespace gr::mlse
