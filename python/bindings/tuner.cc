// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/tuner/tuner.h"

#include "registry.h"

namespace gr::mlse
{
namespace
{

std::unique_ptr<kernel> tuner(const fields& settings)
{
    tuner_config config;
    read_field(settings, "shift", config.shift);
    read_field(settings, "cutoff", config.cutoff);
    read_field(settings, "transition", config.transition);
    read_field(settings, "step", config.step);
    return make_tuner(config);
}

const registration entry("tuner", tuner);

} // namespace
} // namespace gr::mlse
