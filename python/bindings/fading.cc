// SPDX-License-Identifier: GPL-3.0-or-later
#include "registry.h"

#include <gnuradio/mlse/kernel/asa.h>

namespace gr::mlse
{
namespace
{

std::unique_ptr<kernel> make(const fields& settings)
{
    asa_config config;
    read_field(settings, "constellation", config.constellation);
    read_field(settings, "rotation", config.rotation);
    read_field(settings, "sps", config.sps);
    read_field(settings, "pulse", config.pulse);
    read_field(settings, "pilots", config.pilots);
    read_field(settings, "pilot_spacing", config.pilot_spacing);
    read_field(settings, "antennas", config.antennas);
    read_field(settings, "delay_profile", config.delay_profile);
    read_field(settings, "path_delays", config.path_delays);
    read_field(settings, "doppler", config.doppler);
    read_field(settings, "doppler_spectrum", config.doppler_spectrum);
    read_field(settings, "snr_db", config.snr_db);
    read_field(settings, "k_factor", config.k_factor);
    read_field(settings, "los_doppler", config.los_doppler);
    read_field(settings, "max_cfo", config.max_cfo);
    read_field(settings, "threshold", config.threshold);
    read_field(settings, "order", config.order);
    read_field(settings, "memory", config.memory);
    read_field(settings, "max_survivors", config.max_survivors);
    read_field(settings, "report_work", config.report_work);
    config.pruning = parse_pruning_rule(value_as<std::string>(settings.at("pruning"), "pruning"));
    config.format = read_symbol_format(settings);
    return make_asa_detector(config);
}

const registration entry("asa_detector", make);

} // namespace
} // namespace gr::mlse
