// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/mlse/kernel/detectors.h>

#include "core/check.h"
#include "trellis/viterbi.h"

namespace gr::mlse
{

std::unique_ptr<detector> make_detector(const detector_options& options, const detector_task& task)
{
    require(options.name == "viterbi", "detector must be 'viterbi', not '" + options.name + "'");
    require(!task.code && !task.soft, "the Viterbi detector takes no code and gives no LLRs");
    return make_viterbi(task);
}

} // namespace gr::mlse
