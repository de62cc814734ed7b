// SPDX-License-Identifier: GPL-3.0-or-later
#include "detector_settings.h"
#include "registry.h"

#include <gnuradio/mlse/kernel/known_channel.h>

namespace gr::mlse
{
namespace
{

std::unique_ptr<kernel> make(const fields& settings)
{
    known_channel_config config;
    read_field(settings, "constellation", config.constellation);
    read_field(settings, "taps", config.taps);
    read_field(settings, "autocorrelation", config.autocorrelation);
    read_field(settings, "noise_autocorrelation", config.noise_autocorrelation);
    read_field(settings, "sps", config.sps);
    read_field(settings, "memory", config.memory);
    read_field(settings, "snr_db", config.snr_db);
    read_field(settings, "max_delay", config.max_delay);
    read_field(settings, "priors", config.priors);
    read_field(settings, "preamble", config.preamble);
    read_field(settings, "postamble", config.postamble);
    read_field(settings, "frame_length", config.frame_length);
    config.code = read_code(settings);
    config.detector = read_detector_options(settings);
    config.format = read_symbol_format(settings);
    return make_known_channel(config);
}

const registration entry("known_channel", make);

} // namespace
} // namespace gr::mlse
