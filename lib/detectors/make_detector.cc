// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/detector.h"

#include "core/check.h"
#include "detectors/bcjr/bcjr.h"
#include "detectors/code_only.h"
#include "detectors/ep/ep.h"
#include "detectors/reduced_searches.h"
#include "detectors/viterbi/viterbi.h"

namespace gr::mlse
{

std::unique_ptr<detector> make_detector(const detector_options& options, const detector_task& task)
{
    if (options.name == "rsse")
        return make_rsse(options, task);
    if (options.name == "efdfa")
        return make_efdfa(options, task);
    if (options.name == "m_algorithm")
        return make_m_algorithm(options, task);
    if (options.name == "ep")
        return make_ep(options, task);
    require(options.name == "viterbi",
            "detector must be 'viterbi', 'rsse', 'efdfa', 'm_algorithm' or 'ep', not '" +
                options.name + "'");
    if (task.soft)
        return with_code_decoder(task, make_bcjr(task));
    return task.code ? with_code_decoder(task, make_joint_viterbi(task)) : make_viterbi(task);
}

} // namespace gr::mlse
