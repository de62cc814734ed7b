// SPDX-License-Identifier: GPL-3.0-or-later
// The table of detectors.
#include "trellis/detector.h"

#include "core/check.h"
#include "detectors/bcjr/bcjr.h"
#include "detectors/code_only.h"
#include "detectors/ep/ep.h"
#include "detectors/reduced_searches.h"
#include "detectors/viterbi/viterbi.h"

#include <mutex>

namespace gr::mlse
{
namespace
{

std::unique_ptr<detector> make_full_search(const detector_options& options,
                                           const detector_task& task)
{
    const std::string& algorithm = options.llr_algorithm;
    require(algorithm == "max_log" || algorithm == "bahl",
            "llr_algorithm must be 'max_log' or 'bahl', not '" + algorithm + "'");
    if (task.soft && algorithm == "bahl")
        return make_bcjr(task, path_sum::exact);
    if (task.soft)
        return with_code_decoder(
            task, [](const detector_task& same) { return make_bcjr(same, path_sum::best); },
            observation::matched);
    return task.code ? with_code_decoder(task, make_joint_viterbi, observation::whitened)
                     : make_viterbi(task);
}

struct detector_table {
    std::map<std::string, detector_factory> factories{
        {"efdfa", make_efdfa},
        {"ep", make_ep},
        {"m_algorithm", make_m_algorithm},
        {"rsse", make_rsse},
        {"viterbi", make_full_search},
    };
    std::mutex mutex;
};

detector_table& table()
{
    static detector_table only;
    return only;
}

} // namespace

std::vector<std::string> detector_names()
{
    const std::scoped_lock lock(table().mutex);
    std::vector<std::string> names;
    for (const auto& [name, factory] : table().factories)
        names.push_back(name);
    return names;
}

void register_detector(const std::string& name, detector_factory factory)
{
    require(!name.empty() && factory, "a detector needs a name and a factory");
    // The receivers give these two a meaning of their own.
    const bool reserved = name == "auto" || name == "adaptive_efdfa";
    const std::scoped_lock lock(table().mutex);
    require(!reserved && !table().factories.contains(name),
            "the detector name '" + name + "' is taken");
    table().factories[name] = std::move(factory);
}

std::unique_ptr<detector> make_detector(const detector_options& options, const detector_task& task)
{
    check_detector_name(options.name);
    std::unique_lock lock(table().mutex);
    const detector_factory& factory = table().factories.at(options.name);
    lock.unlock(); // A factory may make other detectors, and entries never move.
    std::unique_ptr<detector> made = factory(options, task);
    require(made != nullptr, "the factory of the detector '" + options.name + "' made nothing");
    return made;
}

} // namespace gr::mlse
