// SPDX-License-Identifier: GPL-3.0-or-later
// The subsets that RSSE forms, which its error analysis must match.
#include "trellis/set_partition.h"

#include "core/constellation.h"
#include "registry.h"

namespace gr::mlse
{
namespace
{

fields partition_labels(const fields& arguments)
{
    std::vector<sample> points;
    read_field(arguments, "constellation", points);
    const set_partition subsets(unit_constellation(points).points);
    return {
        {"labels", std::vector<std::uint8_t>(subsets.labels().begin(), subsets.labels().end())}};
}

const registration entry("partition_labels", partition_labels);

} // namespace
} // namespace gr::mlse
