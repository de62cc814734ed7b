// SPDX-License-Identifier: GPL-3.0-or-later
// RSSE on any small trellis, with a sub-block of the window in each lane.
#if defined(MLSE_PARALLEL_SEARCH_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_PARALLEL_SEARCH_INL_H
#undef MLSE_PARALLEL_SEARCH_INL_H
#else
#define MLSE_PARALLEL_SEARCH_INL_H
#endif

#include "dsp/vector_ops.h"
#include "trellis/best_transition-inl.h"
#include "trellis/follow_links.h"
#include "trellis/pick-inl.h"
#include "trellis/trellis.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// A search with decision feedback can stay lost for long after a cold start, so no fixed overlap
/// is safe. Instead each lane runs again from where the lane before it ended, until all survivors
/// of all lanes have chosen as before for a good while. If they will not, it gives up.
class parallel_search
{
public:
    /// The table is that of the trellis's subsets.
    parallel_search(const detector_task& task, const code_graph& graph, const trellis& shape,
                    const transition_table& table)
        : d_graph(graph), d_shape(shape), d_table(table), d_width(shape.width()),
          d_points_re(round_up(task.points.size(), float_lanes)), d_points_im(d_points_re.size())
    {
        for (std::size_t point = 0; point < task.points.size(); ++point) {
            d_points_re[point] = task.points[point].real();
            d_points_im[point] = task.points[point].imag();
        }
        if (float_lanes > 1 && d_width <= most_states)
            wire();
    }

    void set_channel(const channel_model& model) { d_taps = model.taps; }

    /// Writes the transition at each symbol, or returns false if another search must.
    bool run(const detector_window& window, std::vector<std::uint16_t>& path)
    {
        d_length = round_up(window.symbols, float_lanes * d_graph.period()) / float_lanes;
        if (!suits(window))
            return false;
        start(window);
        pass(window, SIZE_MAX);
        for (unsigned mends = 0; mends < most_mends; ++mends) {
            hand_on();
            if (pass(window, agreement())) {
                trace_back(window.symbols, path);
                return true;
            }
        }
        return false;
    }

private:
    static constexpr unsigned most_mends = 2, most_fan_in = 4;
    /// It gains nothing on more states, or on survivors that do not fit the first cache twice.
    static constexpr std::size_t most_states = 16, most_bytes = 18'000;

    struct way_in {
        unsigned source, first_slot, end_slot;
    };

    /// Gives each state the same number of ways in, by repeating some.
    void wire()
    {
        std::vector<std::span<const trellis::branch>> entries;
        for (const trellis::section& section : d_shape.sections)
            for (unsigned target = 0; target < section.targets; ++target)
                entries.emplace_back(std::ranges::equal_range(section.branches, target, {},
                                                              &trellis::branch::target));
        const auto [fewest, most] =
            std::ranges::minmax(entries, {}, &std::span<const trellis::branch>::size);
        if (fewest.empty() || most.size() > most_fan_in)
            return;
        d_fan_in = most.size() > 2 ? most_fan_in : 2;
        for (const auto branches : entries) {
            for (std::size_t i = 0; i < d_fan_in; ++i) {
                const trellis::branch& branch = branches[std::min(i, branches.size() - 1)];
                const transition_table::range& range = d_table.ranges[branch.subset];
                d_ways.push_back({branch.source, range.first, range.first + range.size});
            }
        }
    }

    std::size_t agreement() const { return std::max<std::size_t>(32, 2 * d_taps.size()); }

    /// A state has a vector for its metric, and then a pair for each sample of interference. The
    /// last pair stays zero.
    std::size_t stride() const { return (1 + 2 * d_taps.size()) * float_lanes; }

    bool suits(const detector_window& window) const
    {
        return d_fan_in > 0 && !window.terminated && window.pins.empty() &&
               window.prior_llrs.empty() && d_length >= 4 * agreement() &&
               window.symbols > (float_lanes - 1) * d_length &&
               d_width * stride() * sizeof(float) <= most_bytes;
    }

    void start(const detector_window& window)
    {
        d_samples.resize(d_length * float_lanes);
        copy_limited(window.samples.first(window.symbols), d_samples.data(), sample_limit);
        std::fill(d_samples.begin() + std::ptrdiff_t(window.symbols), d_samples.end(), 0);
        d_now.assign(d_width * stride(), 0);
        d_next.assign(d_now.size(), 0);
        d_sources.resize(3 * d_width * float_lanes);
        d_links.resize(std::max(d_links.size(), d_length * d_width * float_lanes));
    }

    /// Gives each lane the survivors of the one before, and the first lane silence.
    void hand_on()
    {
        std::shift_right(d_now.begin(), d_now.end(), 1);
        for (std::size_t first = 0; first < d_now.size(); first += float_lanes)
            d_now[first] = 0;
    }

    /// Runs all lanes, the first from the true start. Returns true as soon as this many steps in a
    /// row have left the links as they were.
    bool pass(const detector_window& window, std::size_t wanted)
    {
        const int_tag di;
        for (unsigned state = 0; state < d_width; ++state)
            d_now[state * stride()] = state == d_shape.starts[window.code_state] ? 0 : dead_cost;
        const int_vector starts = hn::Mul(hn::Iota(di, 0), hn::Set(di, std::int32_t(2 * d_length)));
        const std::size_t last = window.symbols - 1 - (float_lanes - 1) * d_length;
        float_vector least = hn::Zero(float_tag());
        const way_in* ways = nullptr;
        unsigned phase = 0;
        for (std::size_t n = 0, agreed = 0; n < d_length; ++n, phase = d_graph.next_phase(phase)) {
            const trellis::section& section = d_shape.sections[phase];
            ways = phase ? ways : d_ways.data();
            meet_sample(reinterpret_cast<const float*>(&d_samples[n]), starts, least,
                        section.sources);
            std::int32_t* const links = &d_links[n * d_width * float_lanes];
            const bool same = d_fan_in == 2
                                  ? select<2>(ways, section.targets, links, least)
                                  : select<most_fan_in>(ways, section.targets, links, least);
            ways += section.targets * d_fan_in;
            d_now.swap(d_next);
            if (n == last)
                find_best_end();
            agreed = same ? agreed + 1 : 0;
            if (agreed == wanted)
                return true;
        }
        return false;
    }

    /// Notes for each source the cost that its transitions share, and the two factors of the
    /// transition table.
    HWY_INLINE void meet_sample(const float* samples, int_vector starts, float_vector least,
                                unsigned sources)
    {
        const float_tag d;
        const float_vector y_re = hn::GatherIndex(d, samples, starts),
                           y_im = hn::GatherIndex(d, samples + 1, starts),
                           first_tap = hn::Set(d, d_taps[0].real());
        const float* state = d_now.data();
        float* terms = d_sources.data();
        for (const std::size_t size = stride(); sources-- > 0;
             state += size, terms += 3 * float_lanes) {
            const float_vector re = hn::Sub(y_re, hn::Load(d, state + float_lanes)),
                               im = hn::Sub(y_im, hn::Load(d, state + 2 * float_lanes));
            hn::Store(hn::MulAdd(re, re, hn::MulAdd(im, im, hn::Sub(hn::Load(d, state), least))), d,
                      terms);
            hn::Store(hn::Mul(re, first_tap), d, terms + float_lanes);
            hn::Store(hn::Mul(im, first_tap), d, terms + 2 * float_lanes);
        }
    }

    HWY_INLINE float_vector best_of(const way_in& way, int_vector mask) const
    {
        const float_tag d;
        const float* const terms = &d_sources[3 * float_lanes * way.source];
        const float_vector shared = hn::Load(d, terms), re = hn::Load(d, terms + float_lanes),
                           im = hn::Load(d, terms + 2 * float_lanes);
        float_vector least = hn::Set(d, dead_cost);
        for (std::size_t slot = way.first_slot; slot < way.end_slot; ++slot) {
            float_vector cost = hn::Add(shared, hn::Set(d, d_table.plain_costs()[slot]));
            cost = hn::MulAdd(im, hn::Set(d, d_table.im[slot]),
                              hn::MulAdd(re, hn::Set(d, d_table.re[slot]), cost));
            least =
                hn::Min(least, marked(cost, mask, hn::Set(int_tag(), d_table.transitions[slot])));
        }
        return least;
    }

    /// Chooses all survivors first, so that no extension has to wait for its choice. Returns
    /// whether the links were the same before.
    template <std::size_t FanIn>
    HWY_NOINLINE bool select(const way_in* const ways, unsigned targets, std::int32_t* const links,
                             float_vector& least)
    {
        const float_tag d;
        const int_tag di;
        const int_vector mask = hn::Set(di, std::int32_t(d_graph.transition_mask()));
        const std::size_t size = stride();
        float* const next = d_next.data();
        int_vector changes = hn::Zero(di);
        float_vector lowest = hn::Set(d, dead_cost);
        for (std::size_t target = 0; target < targets; ++target) {
            const way_in* const way = ways + target * FanIn;
            float_vector best = best_of(way[0], mask);
            int_vector source = hn::Set(di, std::int32_t(way[0].source));
            for (std::size_t i = 1; i < FanIn; ++i) {
                const float_vector cost = best_of(way[i], mask);
                source = hn::IfThenElse(hn::RebindMask(di, hn::Lt(cost, best)),
                                        hn::Set(di, std::int32_t(way[i].source)), source);
                best = hn::Min(best, cost);
            }
            const int_vector made =
                hn::OrAnd(hn::ShiftLeft<16>(source), hn::BitCast(di, best), mask);
            changes = hn::Or(changes, hn::Xor(made, hn::Load(di, links + target * float_lanes)));
            hn::Store(made, di, links + target * float_lanes);
            hn::Store(best, d, next + target * size);
            lowest = hn::Min(lowest, best);
        }
        least = lowest;
        for (std::size_t target = 0; target < targets; ++target)
            extend<FanIn>(ways + target * FanIn, hn::Load(di, links + target * float_lanes), size,
                          next + target * size + float_lanes);
        return hn::AllTrue(di, hn::Eq(changes, hn::Zero(di)));
    }

    template <std::size_t FanIn>
    HWY_INLINE void extend(const way_in* ways, int_vector made, std::size_t size, float* row) const
    {
        const float_tag d;
        const int_tag di;
        const int_vector point = hn::And(made, hn::Set(di, std::int32_t(d_graph.point(~0U))));
        const float_vector x_re = pick(d, d_points_re.data(), d_points_re.size(), point),
                           x_im = pick(d, d_points_im.data(), d_points_im.size(), point);
        const float* from[FanIn];
        hn::Mask<float_tag> taken[FanIn];
        for (std::size_t i = 0; i < FanIn; ++i) {
            from[i] = d_now.data() + ways[i].source * size + 3 * float_lanes;
            taken[i] = hn::RebindMask(
                d, hn::Eq(hn::ShiftRight<16>(made), hn::Set(di, std::int32_t(ways[i].source))));
        }
        const auto inherited = [&](std::size_t at) HWY_ATTR {
            float_vector part = hn::Load(d, from[0] + at);
            for (std::size_t i = 1; i < FanIn; ++i)
                part = hn::IfThenElse(taken[i], hn::Load(d, from[i] + at), part);
            return part;
        };
        std::size_t at = 0;
        for (const sample& tap : std::span(d_taps).subspan(1)) {
            const float_vector g_re = hn::Set(d, tap.real()), g_im = hn::Set(d, tap.imag());
            const float_vector re =
                hn::NegMulAdd(g_im, x_im, hn::MulAdd(g_re, x_re, inherited(at)));
            const float_vector im =
                hn::MulAdd(g_im, x_re, hn::MulAdd(g_re, x_im, inherited(at + float_lanes)));
            hn::Store(re, d, row + at);
            hn::Store(im, d, row + at + float_lanes);
            at += 2 * float_lanes;
        }
    }

    void find_best_end()
    {
        const float* const metrics = &d_now[float_lanes - 1];
        d_best_end = 0;
        for (unsigned state = 1; state < d_shape.states(); ++state)
            if (metrics[state * stride()] < metrics[d_best_end * stride()])
                d_best_end = state;
    }

    void trace_back(std::size_t symbols, std::vector<std::uint16_t>& path)
    {
        if (d_places.size() != d_samples.size()) {
            d_places.resize(d_samples.size());
            for (std::size_t n = 0; n < d_places.size(); ++n)
                d_places[n] = std::uint32_t(n % d_length * d_width * float_lanes + n / d_length);
        }
        path.resize(symbols);
        follow_links(symbols, d_best_end,
                     [links = d_links.data(), places = d_places.data(),
                      transitions = path.data()](std::size_t n, std::size_t state) {
                         const auto step = link(links[places[n] + state * float_lanes]);
                         transitions[n] = std::uint16_t(transition_of(step));
                         return source_of(step);
                     });
    }

    const code_graph& d_graph;
    const trellis& d_shape;
    const transition_table& d_table;
    const std::size_t d_width;
    aligned_vector<float> d_points_re, d_points_im;
    std::size_t d_fan_in = 0;   ///< It stays 0 if the trellis does not suit.
    std::vector<way_in> d_ways; ///< By phase and state.
    std::vector<sample> d_taps;

    std::size_t d_length = 0; ///< Of a sub-block.
    std::vector<sample> d_samples;
    aligned_vector<float> d_now, d_next, d_sources;
    aligned_vector<std::int32_t> d_links; ///< By step, state and lane.
    std::vector<std::uint32_t> d_places;  ///< Of each symbol's first link.
    unsigned d_best_end = 0;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
