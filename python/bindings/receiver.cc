// SPDX-License-Identifier: GPL-3.0-or-later
#include "detector_settings.h"
#include "layout_settings.h"
#include "registry.h"

#include <gnuradio/mlse/kernel/receiver.h>

namespace gr::mlse
{
namespace
{

receiver_config read_config(const fields& settings)
{
    receiver_config config;
    read_field(settings, "constellation", config.constellation);
    read_field(settings, "training_sequence", config.training_sequence);
    read_field(settings, "sps", config.sps);
    read_field(settings, "antennas", config.antennas);
    read_field(settings, "symbol_rate", config.symbol_rate);
    read_field(settings, "payload_length", config.payload_length);
    read_field(settings, "training_offset", config.training_offset);
    read_field(settings, "rotation", config.rotation);
    read_field(settings, "rolloff", config.rolloff);
    read_field(settings, "pulse", config.pulse);
    read_field(settings, "staggered", config.staggered);
    read_field(settings, "differential", config.differential);
    read_field(settings, "max_cfo", config.max_cfo);
    read_field(settings, "usual_cfo", config.usual_cfo);
    read_field(settings, "carrier", config.carrier);
    read_field(settings, "memory", config.memory);
    read_field(settings, "expect_starts", config.expect_starts);
    read_field(settings, "length_tag", config.length_tag);
    read_field(settings, "status_interval", config.status_interval);
    read_field(settings, "max_delay", config.max_delay);
    read_field(settings, "step", config.step);
    std::string tracking, form;
    read_field(settings, "form", form);
    config.form = form == "matched" ? front_end_form::matched : front_end_form::whitened;
    read_field(settings, "tracking", tracking);
    config.tracking = tracking == "lms" ? tracking_method::lms : tracking_method::kalman;
    config.detector = read_detector_options(settings);
    config.code = read_code(settings);
    config.format = read_symbol_format(settings);
    return config;
}

std::unique_ptr<kernel> receiver(const fields& settings)
{
    if (!settings.contains("layout"))
        return make_receiver(read_config(settings));
    layout_receiver_config config{read_layout(settings), read_config(settings), {}, {}};
    read_field(settings, "other_carrier", config.other_carrier);
    read_field(settings, "passes", config.passes);
    read_field(settings, "bytes", config.bytes);
    return make_layout_receiver(config);
}

std::unique_ptr<kernel> front_end(const fields& settings)
{
    return make_adaptive_front_end(read_config(settings));
}

const registration receiver_entry("receiver", receiver);
const registration front_end_entry("adaptive_front_end", front_end);

} // namespace
} // namespace gr::mlse
