// SPDX-License-Identifier: GPL-3.0-or-later
#include "detectors/viterbi/peak_rate.h"

#include "registry.h"

namespace gr::mlse
{
namespace
{

fields repeat_operation(const fields& arguments)
{
    static const std::map<std::string, operation> kinds{{"int16", operation::branch_int16},
                                                        {"int32", operation::branch_int32},
                                                        {"float", operation::branch_float},
                                                        {"fma", operation::multiply_add}};
    std::string name;
    std::int64_t rounds = 0;
    read_field(arguments, "operation", name);
    read_field(arguments, "rounds", rounds);
    return {{"count", repeat(kinds.at(name), rounds, 0).count}};
}

const registration entry("repeat_operation", repeat_operation);

} // namespace
} // namespace gr::mlse
