// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/telephone_channel.h"
#include "registry.h"

#include <gnuradio/mlse/kernel/volterra_dfe.h>

namespace gr::mlse
{
namespace
{

std::unique_ptr<kernel> volterra_dfe(const fields& settings)
{
    volterra_config config;
    config.training_start.reset();
    std::string algorithm;
    read_field(settings, "constellation", config.constellation);
    read_field(settings, "training_sequence", config.training_sequence);
    read_field(settings, "sps", config.sps);
    read_field(settings, "carrier", config.carrier);
    read_field(settings, "terms", config.terms);
    read_field(settings, "max_terms", config.max_terms);
    read_field(settings, "detector", config.detector);
    read_field(settings, "states", config.states);
    read_field(settings, "paths", config.paths);
    read_field(settings, "training_start", config.training_start);
    read_field(settings, "expect_starts", config.expect_starts);
    read_field(settings, "algorithm", algorithm);
    read_field(settings, "step", config.step);
    read_field(settings, "phase_gain", config.phase_gain);
    read_field(settings, "forgetting", config.forgetting);
    read_field(settings, "max_cfo", config.max_cfo);
    read_field(settings, "derotate", config.derotate);
    read_field(settings, "guard", config.guard);
    read_field(settings, "frozen", config.frozen);
    read_field(settings, "weights", config.weights);
    config.algorithm = algorithm == "lms"   ? volterra_algorithm::lms
                       : algorithm == "rls" ? volterra_algorithm::rls
                                            : volterra_algorithm::ls;
    config.format = read_symbol_format(settings);
    return make_volterra_dfe(config);
}

std::unique_ptr<kernel> telephone_channel(const fields& settings)
{
    telephone_config config;
    std::size_t seed = 0;
    read_field(settings, "oversampling", config.oversampling);
    read_field(settings, "before", config.before);
    read_field(settings, "after", config.after);
    read_field(settings, "noise_shape", config.noise_shape);
    read_field(settings, "quadratic", config.quadratic);
    read_field(settings, "cubic", config.cubic);
    read_field(settings, "jitter", config.jitter);
    read_field(settings, "jitter_frequency", config.jitter_frequency);
    read_field(settings, "offset", config.offset);
    read_field(settings, "analytic", config.analytic);
    read_field(settings, "seed", seed);
    config.seed = seed;
    return make_telephone_channel(config);
}

const registration equalizer("volterra_dfe", volterra_dfe);
const registration channel("telephone_channel", telephone_channel);

} // namespace
} // namespace gr::mlse
