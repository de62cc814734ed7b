// SPDX-License-Identifier: GPL-3.0-or-later
// The soft equalizer for one alphabet on a still channel, behind the usual filter: the BCJR
// detector if the memory is short, or EFDFA if a null would defeat the linear equalizer.
#pragma once

#include "detectors/ep/demapper.h"
#include "equalize/design_point.h"
#include "equalize/window_equalizer.h"
#include "kernels/receiver/link/linear_equalizer.h"

namespace gr::mlse
{

class trellis_equalizer
{
public:
    explicit trellis_equalizer(double rotation) : d_rotation(rotation) {}

    /// Returns false, and does nothing, if the task does not suit it.
    bool run(const equalizer_task& task);

    /// Makes the next run design afresh.
    void forget() { d_designed_by = nullptr; }

    std::string name() const { return d_reduced ? "efdfa" : "viterbi"; }
    std::size_t memory() const { return d_design.model.memory(); }

private:
    struct search {
        search(const alphabet& points, unsigned sps);

        unit_constellation constellation;
        demapper_alphabet memoryless;
        std::unique_ptr<detector> full, reduced;
        detector* engine = nullptr;
        window_equalizer window;
    };

    /// Where the LLRs of a window lie, from its first symbol on.
    struct llr_order {
        std::int64_t first;
        std::size_t per_symbol, per_bit;
        unsigned width;

        std::size_t index(std::int64_t symbol, unsigned bit) const
        {
            return std::size_t(symbol - first) * per_symbol + bit * per_bit;
        }
    };

    bool hold_still(const equalizer_task& task);
    bool design(const equalizer_task& task, search& by);
    bool design_on(std::size_t grid, const equalizer_task& task, search& by);
    /// The symbol's point if it is known, -1 if it is data of this alphabet, or nothing.
    std::optional<std::int16_t> pin_of(const equalizer_task& task, const alphabet& points,
                                       std::int64_t symbol) const;
    std::optional<symbol_window> plan(const equalizer_task& task, const alphabet& points,
                                      const search& by);
    std::span<const sample> neighbours(const equalizer_task& task, symbol_range symbols,
                                       float scale, std::vector<sample>& out) const;
    void gather_priors(const equalizer_task& task, const symbol_window& window, llr_order order);
    void put_llrs(const equalizer_task& task, std::span<const float> llrs, llr_order order);
    void demap_each(search& by, std::size_t count);
    void read(const equalizer_task& task, std::int64_t first, std::size_t count);

    double d_rotation;
    bool d_reduced = false;
    std::map<const alphabet*, search> d_searches;
    prefilter_designer d_designer;
    prefilter d_design;
    const search* d_designed_by = nullptr;
    design_point d_designed_for;
    std::vector<sample> d_phases; ///< Of the gains in each of the fit's rows.
    std::vector<sample> d_pulse, d_turned, d_input, d_past, d_future;
    std::vector<std::int16_t> d_pins;
    std::vector<float> d_priors, d_llrs;
};

} // namespace gr::mlse
