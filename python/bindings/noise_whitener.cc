// SPDX-License-Identifier: GPL-3.0-or-later
// The filter with which the known-channel blocks whiten noise, which their error analysis must
// match.
#include "kernels/known_channel/given_channel.h"
#include "registry.h"

namespace gr::mlse
{
namespace
{

fields noise_whitener(const fields& arguments)
{
    known_channel_config config;
    read_field(arguments, "constellation", config.constellation);
    read_field(arguments, "noise_autocorrelation", config.noise_autocorrelation);
    const channel_setting setting(config);
    return {{"whitener", setting.whitener}, {"share_left", setting.whitened_share}};
}

const registration entry("noise_whitener", noise_whitener);

} // namespace
} // namespace gr::mlse
