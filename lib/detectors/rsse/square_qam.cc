// SPDX-License-Identifier: GPL-3.0-or-later
#include "detectors/rsse/square_qam.h"

#include "trellis/follow_links.h"

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detectors/rsse/square_qam.cc"
#include <hwy/foreach_target.h>

#include "trellis/interference-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// The lanes hold states. A state is the checkerboard colours of the latest symbols, newest
/// highest, so states 2i and 2i + 1 lead to states i and half + i.
///
/// Samples are scaled and shifted so that the grid's levels fall on 0, 1/2, 1, ... The latest
/// symbol's interference stays in vectors, and only that of earlier ones goes through the rows: a
/// step then need not wait for the rows of the step before.
class square_qam final : public square_qam_search
{
public:
    square_qam(std::vector<sample> grid, std::vector<std::uint8_t> indices, unsigned side)
        : d_grid(std::move(grid)), d_indices(std::move(indices)), d_side(side)
    {
        d_grid.emplace_back();
    }

    bool set_channel(const channel_model& model, const partition& depths) override
    {
        const float first_tap = model.taps[0].real(), gain = first_tap * first_tap - model.bias;
        if (depths.size() < 4 || depths[0] != 1 || gain < 0.01F * first_tap * first_tap)
            return false;
        d_states = std::size_t(1) << depths.size();
        d_memory = model.memory();
        d_scale = first_tap / (gain * 2 * (d_grid[1] - d_grid[0]).imag());
        d_bias = model.bias / (first_tap * first_tap);
        d_latest_tap = model.taps[1] * (first_tap / gain);
        std::vector<sample> earlier(model.taps.begin() + 2, model.taps.end());
        for (sample& tap : earlier)
            tap *= d_scale;
        d_feedback.set_taps(earlier, d_grid);
        return true;
    }

    void run(const detector_window& window, std::vector<std::uint8_t>& symbols) override
    {
        d_links.resize(std::max(d_links.size(), (window.symbols + 1) * d_states));
        std::fill_n(d_links.begin(), d_states, make_link(0, d_grid.size() - 1));
        d_rows = d_feedback.clear(d_storage, 2 * d_states);
        d_spare_rows = d_rows + d_states * d_feedback.stride();
        d_row_heads.assign(2 * d_states, 0);
        d_vectors.resize(6 * d_states);
        d_now = d_vectors.data();
        d_next = d_now + 3 * d_states;
        std::fill_n(d_now, d_states, head_offset().real());
        std::fill_n(d_now + d_states, d_states, head_offset().imag());
        std::fill_n(d_now + 2 * d_states, d_states, dead_cost);
        d_now[2 * d_states] = 0;
        if (d_side == 4 && d_states == 16)
            d_feedback.with_rows([&](const auto rows) { search<true>(window, rows); });
        else
            search<false>(window, d_feedback.rows());

        symbols.resize(window.symbols);
        follow_links(window.symbols, best_end(window),
                     [links = d_links.data() + d_states, indices = d_indices.data(),
                      out = symbols.data(), states = d_states](std::size_t n, std::size_t state) {
                         const link step = links[n * states + state];
                         out[n] = indices[transition_of(step)];
                         return source_of(step);
                     });
    }

private:
    using tag = hn::CappedTag<float, 8>;
    using vector = hn::Vec<tag>;
    static constexpr std::size_t lanes = hn::MaxLanes(tag());

    /// The nearest even or odd level to a coordinate, and the squared distance.
    struct level {
        vector value, distance;
    };

    /// The best point of one colour from a vector of states.
    struct choice {
        vector cost, re, im;
    };

    struct constants {
        float centre, top, bias, side;
        sample latest_tap;
    };

    float centre() const { return float(d_side - 1) / 4; }
    /// What the shift of the grid adds to the latest symbol's interference.
    sample head_offset() const { return d_latest_tap * sample(centre(), centre()); }

    /// Of the even levels, then the odd.
    template <bool FourLevels>
    static HWY_INLINE void find_levels(vector coordinate, float top, level (&levels)[2])
    {
        const tag d;
        const vector half = hn::Set(d, 0.5F), one = hn::Set(d, 1);
        if constexpr (FourLevels) {
            levels[0].value = hn::IfThenElseZero(hn::Gt(coordinate, half), one);
            levels[1].value = hn::Add(hn::IfThenElseZero(hn::Gt(coordinate, one), one), half);
        } else {
            const vector inside =
                hn::Min(hn::Max(coordinate, hn::Zero(d)), hn::Set(d, top + 0.25F));
            levels[0].value = hn::Round(inside);
            levels[1].value = hn::Add(hn::Floor(inside), half);
        }
        for (level& nearest : levels) {
            const vector error = hn::Sub(coordinate, nearest.value);
            nearest.distance = hn::Mul(error, error);
        }
    }

    static HWY_INLINE choice better(const choice& one, const choice& other)
    {
        const auto second = hn::Lt(other.cost, one.cost);
        return {hn::Min(one.cost, other.cost), hn::IfThenElse(second, other.re, one.re),
                hn::IfThenElse(second, other.im, one.im)};
    }

    /// With the bias, the cost is a squared distance less a part that depends on the sample alone.
    template <bool FourLevels>
    static HWY_INLINE void slice(const constants& fixed, vector re, vector im, vector metric,
                                 choice (&colours)[2])
    {
        const tag d;
        level across[2], up[2];
        find_levels<FourLevels>(re, fixed.top, across);
        find_levels<FourLevels>(im, fixed.top, up);
        re = hn::Sub(re, hn::Set(d, fixed.centre));
        im = hn::Sub(im, hn::Set(d, fixed.centre));
        const vector shared =
            hn::NegMulAdd(hn::Set(d, fixed.bias), hn::MulAdd(re, re, hn::Mul(im, im)), metric);
        const auto corner = [&](std::size_t i, std::size_t j) HWY_ATTR {
            return choice{hn::Add(across[i].distance, up[j].distance), across[i].value,
                          up[j].value};
        };
        for (std::size_t colour = 0; colour < 2; ++colour) {
            colours[colour] = better(corner(0, colour), corner(1, 1 - colour));
            colours[colour].cost = hn::Add(colours[colour].cost, shared);
        }
    }

    /// `now` and `next` hold the real parts of the interference, the imaginary parts and the
    /// metrics. `catch_up(state)` extends a vector's worth of rows by the step before, which fills
    /// the time that slicing spends waiting. Returns the least new metric in each lane.
    template <bool FourLevels, class CatchUp>
    static HWY_INLINE vector select(const constants& fixed, sample y, vector offset,
                                    std::size_t states, const float* now, const float* row_heads,
                                    float* next, link* links, const CatchUp& catch_up)
    {
        const tag d;
        const hn::RebindToSigned<tag> di;
        vector least = hn::Set(d, dead_cost);
        for (std::size_t pair = 0; pair < states / 2; pair += lanes) {
            vector re[2], im[2], metrics[2];
            hn::LoadInterleaved2(d, now + 2 * pair, re[0], re[1]);
            hn::LoadInterleaved2(d, now + states + 2 * pair, im[0], im[1]);
            hn::LoadInterleaved2(d, now + 2 * states + 2 * pair, metrics[0], metrics[1]);
            choice from[2][2];
#pragma GCC unroll 2
            for (std::size_t odd = 0; odd < 2; ++odd) {
                catch_up(2 * pair + odd * lanes);
                slice<FourLevels>(fixed, hn::Sub(hn::Set(d, y.real()), re[odd]),
                                  hn::Sub(hn::Set(d, y.imag()), im[odd]),
                                  hn::Sub(metrics[odd], offset), from[odd]);
            }

            hn::LoadInterleaved4(d, row_heads + 4 * pair, re[0], im[0], re[1], im[1]);
            const auto even =
                hn::ShiftLeft<17>(hn::Add(hn::Iota(di, 0), hn::Set(di, std::int32_t(pair))));
            for (std::size_t colour = 0; colour < 2; ++colour) {
                const std::size_t target = colour * states / 2 + pair;
                const auto odd = hn::Lt(from[1][colour].cost, from[0][colour].cost);
                const choice best = better(from[0][colour], from[1][colour]);
                // Added to 2^23, a whole number is the low bits of the sum.
                const vector place =
                    hn::MulAdd(best.re, hn::Set(d, 2 * fixed.side),
                               hn::MulAdd(best.im, hn::Set(d, 2), hn::Set(d, 0x1p23F)));
                const auto source = hn::OrAnd(even, hn::BitCast(di, hn::VecFromMask(d, odd)),
                                              hn::Set(di, make_link(1, 0)));
                hn::Store(hn::OrAnd(source, hn::BitCast(di, place), hn::Set(di, 0xffff)), di,
                          reinterpret_cast<std::int32_t*>(links + target));

                const vector tap_re = hn::Set(d, fixed.latest_tap.real()),
                             tap_im = hn::Set(d, fixed.latest_tap.imag());
                const vector latest_re = hn::MulSub(best.re, tap_re, hn::Mul(best.im, tap_im));
                const vector latest_im = hn::MulAdd(best.re, tap_im, hn::Mul(best.im, tap_re));
                hn::Store(hn::Add(latest_re, hn::IfThenElse(odd, re[1], re[0])), d, next + target);
                hn::Store(hn::Add(latest_im, hn::IfThenElse(odd, im[1], im[0])), d,
                          next + states + target);
                hn::Store(best.cost, d, next + 2 * states + target);
                least = hn::Min(least, best.cost);
            }
        }
        return least;
    }

    /// `Usual` is 16QAM with 16 states.
    template <bool Usual, class Rows>
    HWY_NOINLINE void search(const detector_window& window, const Rows rows)
    {
        const tag d;
        const constants fixed{centre(), float(d_side) / 2 - 1, d_bias, float(d_side), d_latest_tap};
        const sample shift = sample(centre(), centre()) + head_offset();
        const float scale = d_scale;
        const std::size_t states = Usual ? 16 : d_states;
        float *now = d_now, *next = d_next, *from = d_rows, *to = d_spare_rows;
        float* const row_heads = d_row_heads.data();
        link* links = d_links.data();
        vector least = hn::Zero(d);
        for (const sample y : window.samples.first(window.symbols)) {
            const auto catch_up = [&](std::size_t first) HWY_ATTR {
                extend_all(rows, lanes, links + first, 0xffff, from, to + first * rows.stride(),
                           row_heads + 2 * first);
            };
            least = select<Usual>(fixed, scale * clipped(y) + shift, hn::MinOfLanes(d, least),
                                  states, now, row_heads, next, links + states, catch_up);
            links += states;
            std::swap(now, next);
            std::swap(from, to);
        }
        extend_all(rows, states, links, 0xffff, from, to, row_heads);
        d_now = now;
        d_rows = to;
    }

    std::size_t best_end(const detector_window& window) const
    {
        std::pair<float, std::size_t> best{dead_cost, 0};
        for (std::size_t state = 0; state < d_states; ++state) {
            const float* row = d_rows + state * d_feedback.stride();
            const sample head = sample(d_now[state], d_now[d_states + state]) - head_offset();
            float cost = d_now[2 * d_states + state];
            for (unsigned lag = 0; window.terminated && lag < d_memory; ++lag)
                cost += (1 - d_bias) *
                        std::norm(d_scale * clipped(window.samples[window.symbols + lag]) -
                                  (lag ? element(row, lag - 1) : head));
            best = std::min(best, {cost, state});
        }
        return best.second;
    }

    std::vector<sample> d_grid;          ///< By real level, then imaginary level; and silence.
    std::vector<std::uint8_t> d_indices; ///< Of those points in the task.
    unsigned d_side;

    std::size_t d_states = 0;
    unsigned d_memory = 0;
    float d_scale = 1, d_bias = 0;
    sample d_latest_tap;
    interference d_feedback;

    aligned_vector<float> d_storage, d_row_heads, d_vectors;
    float *d_rows = nullptr, *d_spare_rows = nullptr, *d_now = nullptr, *d_next = nullptr;
    aligned_vector<link> d_links;
};

square_qam_search* new_square_qam(std::vector<sample> grid, std::vector<std::uint8_t> indices,
                                  unsigned side)
{
    return new square_qam(std::move(grid), std::move(indices), side);
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(new_square_qam);

std::unique_ptr<square_qam_search> make_square_qam_search(const detector_task& task)
{
    const auto side = unsigned(std::lround(std::sqrt(task.points.size())));
    if (task.code || !task.log_priors.empty() || side * side != task.points.size() || side % 2)
        return nullptr;
    const float spacing = std::sqrt(6 / float(side * side - 1)), middle = float(side - 1) / 2;
    std::vector<sample> grid;
    std::vector<std::uint8_t> indices;
    for (unsigned across = 0; across < side; ++across) {
        for (unsigned up = 0; up < side; ++up) {
            grid.push_back(spacing * sample(float(across) - middle, float(up) - middle));
            const auto found = std::ranges::find_if(
                task.points, [&](sample point) { return std::norm(point - grid.back()) < 1e-10F; });
            if (found == task.points.end())
                return nullptr;
            indices.push_back(std::uint8_t(found - task.points.begin()));
        }
    }
    return std::unique_ptr<square_qam_search>(
        HWY_DYNAMIC_DISPATCH(new_square_qam)(std::move(grid), std::move(indices), side));
}

} // namespace gr::mlse
#endif
