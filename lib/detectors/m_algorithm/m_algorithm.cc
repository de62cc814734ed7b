// SPDX-License-Identifier: GPL-3.0-or-later
#include "detectors/reduced_searches.h"
#include "trellis/feedback_detector.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detectors/m_algorithm/m_algorithm.cc"
#include <hwy/foreach_target.h>

#include "detectors/m_algorithm/many_paths-inl.h"
#include "detectors/m_algorithm/network_search-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

class m_algorithm final : public feedback_detector
{
public:
    m_algorithm(const detector_options& options, const detector_task& task)
        : feedback_detector(task), d_paths(options.paths.value_or(paths_for(d_graph.nodes(0))))
    {
        require_hard_output("m_algorithm");
        check_range(d_paths, 1, max_paths, "paths");
        d_few = make_few_paths(d_task, d_graph, d_paths);
    }

    void set_channel(const channel_model& model) override
    {
        d_memory = model.memory();
        if (few_suffice())
            return d_few->set_channel(model);
        if (!d_many)
            d_many = std::make_unique<many_paths>(d_task, d_graph, d_paths);
        d_many->set_channel(model);
    }

    detector_needs needs() const override { return needs_of(d_paths); }

    void detect(const detector_window& window, decisions& out) override
    {
        d_links.resize(std::max(d_links.size(), window.symbols * d_paths + few_paths::most_paths));
        const unsigned best = few_suffice() ? d_few->run(window, d_links.data())
                                            : d_many->run(window, d_links.data());
        trace_back(d_links.data(), d_paths, best, window.symbols, out);
    }

    fields describe() const override
    {
        return {{"detector", std::string("m_algorithm")}, {"paths", std::int64_t(d_paths)}};
    }

private:
    static constexpr unsigned max_paths = 4096;

    /// With a larger code, the right path falls further behind before it recovers. Twice these
    /// paths make over half as many errors, for codes of up to 256 states.
    static unsigned paths_for(unsigned code_states)
    {
        return code_states <= 4    ? 8
               : code_states <= 32 ? 16
                                   : std::clamp(code_states / 8, 32U, max_paths);
    }

    /// With a code and no memory, paths can merge though their last points differ.
    bool few_suffice() const { return d_few && (d_memory > 0 || !d_graph.coded()); }

    unsigned d_paths;
    std::unique_ptr<few_paths> d_few;
    std::unique_ptr<many_paths> d_many;
    std::vector<link> d_links;
};

detector* new_m_algorithm(const detector_options& options, const detector_task& task)
{
    return new m_algorithm(options, task);
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(new_m_algorithm);

std::unique_ptr<detector> make_m_algorithm(const detector_options& options,
                                           const detector_task& task)
{
    return std::unique_ptr<detector>(HWY_DYNAMIC_DISPATCH(new_m_algorithm)(options, task));
}

} // namespace gr::mlse
#endif
