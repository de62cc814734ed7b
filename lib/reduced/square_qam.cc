// SPDX-License-Identifier: GPL-3.0-or-later
#include "reduced/square_qam.h"

#include "dsp/vector_ops.h"
#include "reduced/follow_links.h"

#include <cmath>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "reduced/square_qam.cc"
#include <hwy/foreach_target.h>

#include "reduced/grid_slicer-inl.h"
#include "reduced/level_feedback-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

#if HWY_TARGET != HWY_SCALAR
/// The lanes hold states. A state is the checkerboard colours of the latest symbols, newest lowest,
/// so states i and half + i lead to states 2i and 2i + 1.
///
/// Samples and interference are whole numbers modulo 2^16. Only their difference counts, and that
/// wraps round only on a path that is already far off.
class square_qam final : public square_qam_search
{
public:
    square_qam(float spacing, const std::vector<std::uint8_t>& indices, unsigned side)
        : d_spacing(spacing), d_side(side), d_bits(int(bits_for(side)))
    {
        for (unsigned place = 0; place < indices.size(); ++place)
            d_indices[place % side * most_levels + place / side] = indices[place];
    }

    bool set_channel(const channel_model& model, const partition& depths) override
    {
        const float first_tap = model.taps[0].real(), gain = first_tap * first_tap - model.bias;
        d_bias = model.bias / (first_tap * first_tap);
        if (depths.empty() || depths[0] != 1 || !slicer::has_room(d_side, d_bias))
            return false;
        // After a burst of errors on such a channel, paths wrap round into so large a grid often
        // enough to slow the recovery.
        if (d_side > 8 && energy(model.taps) > 4 * first_tap * first_tap)
            return false;
        d_states = std::size_t(1) << depths.size();
        if (d_states < 2 * lanes)
            return false;
        const float unit = slicer::spacing * first_tap / gain;
        d_scale = unit / d_spacing;
        d_taps.assign(model.taps.begin() + 1, model.taps.end());
        for (sample& tap : d_taps)
            tap = {std::rint(unit * tap.real()), std::rint(unit * tap.imag())};
        d_latest = feedback::factor_of(d_taps[0]);
        d_earlier.set_taps(std::span(d_taps).subspan(1), d_bits);
        return true;
    }

    void run(const detector_window& window, std::vector<std::uint8_t>& symbols) override
    {
        read_samples(window);
        const std::size_t words = d_earlier.words().size(), size = (first_word + words) * d_states;
        d_storage.assign(2 * size, 0);
        d_now = d_storage.data();
        d_next = d_now + size;
        d_links.resize(std::max(d_links.size(), window.symbols * d_states));
        if (d_states == 2 * lanes)
            words == 1 ? search<true, true>(window.symbols) : search<true, false>(window.symbols);
        else
            words == 1 ? search<false, true>(window.symbols) : search<false, false>(window.symbols);

        symbols.resize(window.symbols);
        follow_links(window.symbols, best_end(window),
                     [links = d_links.data(), indices = d_indices, out = symbols.data(),
                      states = d_states](std::size_t n, std::size_t state) {
                         const auto link = std::uint32_t(links[n * states + state]);
                         out[n] = indices[(link >> 12 | link) & 0xff];
                         return (state + (link & from_upper) / from_upper * states) / 2;
                     });
    }

private:
    using tag = hn::CappedTag<std::int16_t, 16>;
    using cost_tag = hn::RepartitionToWide<tag>;
    using vector = hn::Vec<tag>;
    using cost_vector = hn::Vec<cost_tag>;
    using feedback = level_feedback<tag>;
    using slicer = grid_slicer<tag>;

    static constexpr std::size_t lanes = hn::MaxLanes(cost_tag());
    static constexpr std::size_t most_levels = 16;
    /// A link is the two levels of a point, and this if its source is in the upper half.
    static constexpr std::uint32_t from_upper = 0x100;

    /// Each is an array over the states.
    enum field { interference, metric, first_word };

    /// A vector of states.
    struct bundle {
        vector interference;
        cost_vector metric;
    };

    /// The survivors of one colour.
    struct branch {
        bundle state;
        vector levels;
        hn::Mask<cost_tag> upper;
    };

    static HWY_INLINE vector load(const std::int32_t* from)
    {
        return hn::BitCast(tag(), hn::Load(cost_tag(), from));
    }

    static HWY_INLINE bundle read(const std::int32_t* from, std::size_t states)
    {
        return {load(from + interference * states), hn::Load(cost_tag(), from + metric * states)};
    }

    static HWY_INLINE void write(const bundle (&pair)[2], std::int32_t* to, std::size_t states)
    {
        const cost_tag dc;
        for (std::size_t i = 0; i < 2; ++i) {
            hn::Store(hn::BitCast(dc, pair[i].interference), dc,
                      to + interference * states + i * lanes);
            hn::Store(pair[i].metric, dc, to + metric * states + i * lanes);
        }
    }

    /// Interleaves the states of two colours.
    template <class V>
    static HWY_INLINE void zip(V even, V odd, V& low, V& high)
    {
        const cost_tag dc;
        const cost_vector first =
                              hn::InterleaveLower(dc, hn::BitCast(dc, even), hn::BitCast(dc, odd)),
                          second =
                              hn::InterleaveUpper(dc, hn::BitCast(dc, even), hn::BitCast(dc, odd));
        const hn::DFromV<V> d;
        low = hn::BitCast(d, lanes > 4 ? hn::ConcatLowerLower(dc, second, first) : first);
        high = hn::BitCast(d, lanes > 4 ? hn::ConcatUpperUpper(dc, second, first) : second);
    }

    template <class V>
    static HWY_INLINE void store_zipped(V even, V odd, std::int32_t* to)
    {
        const cost_tag dc;
        hn::StoreInterleaved2(hn::BitCast(dc, even), hn::BitCast(dc, odd), dc, to);
    }

    static HWY_INLINE vector either(hn::Mask<cost_tag> upper, vector if_lower, vector if_upper)
    {
        const hn::RebindToFloat<cost_tag> df;
        return hn::BitCast(tag(),
                           hn::IfThenElse(hn::RebindMask(df, upper), hn::BitCast(df, if_upper),
                                          hn::BitCast(df, if_lower)));
    }

    /// Levels are counted from a corner of the grid, so each sample gains what the centre would add
    /// to it, as its own symbol and as each earlier one of this window.
    void read_samples(const detector_window& window)
    {
        const std::size_t memory = d_taps.size(), count = window.symbols + memory;
        const sample centre = sample(1, 1) * (float(d_side - 1) / 2);
        const sample sum = std::reduce(d_taps.begin(), d_taps.end(), sample(slicer::spacing));
        d_scaled.resize(round_up(count, lanes));
        level(window.samples.first(count), d_scaled.data(), -centre * sum / d_scale, d_scale,
              0x1p30F);
        sample absent = 0;
        for (std::size_t n = memory; n-- > 0;)
            d_scaled[n] -= absent += centre * d_taps[n];
        absent = centre * float(slicer::spacing);
        for (std::size_t lag = 0; lag < memory; absent += centre * d_taps[lag++])
            d_scaled[window.symbols + lag] -= absent;

        const hn::RebindToFloat<cost_tag> df;
        const auto* const scaled = reinterpret_cast<const float*>(d_scaled.data());
        const auto rounded = [&](std::size_t i) HWY_ATTR {
            return hn::BitCast(tag(), hn::NearestInt(hn::LoadU(df, scaled + i)));
        };
        d_samples.resize(2 * d_scaled.size());
        std::int16_t* const samples = d_samples.data();
        for (std::size_t i = 0, end = d_samples.size(); i < end; i += 2 * lanes)
            hn::Store(hn::ConcatEven(tag(), rounded(i + lanes), rounded(i)), tag(), samples + i);
    }

    /// What the symbols in their words add to the next sample, for a vector of states in each half.
    static HWY_INLINE void sum_words(std::span<const feedback::word> words,
                                     const std::int32_t* lower, std::size_t states,
                                     vector (&totals)[2])
    {
        const vector zero = hn::Zero(tag());
        feedback::products sums[2] = {{zero, zero}, {zero, zero}};
        for (const feedback::word& word : words) {
            word.add(load(lower), load(lower + states / 2), sums);
            lower += states;
        }
        totals[0] = sums[0].total();
        totals[1] = sums[1].total();
    }

    /// The better of the two ways into each state of one colour, with all its interference.
    static HWY_INLINE branch select(const slicer::choice& lower, const slicer::choice& upper,
                                    const feedback::factor& latest, const vector (&earlier)[2])
    {
        const auto mask = hn::Gt(lower.cost, upper.cost);
        const vector levels =
            hn::ShiftRight<slicer::spacing_bits>(either(mask, lower.levels, upper.levels));
        return {{hn::Add(feedback::product(latest, levels).total(),
                         either(mask, earlier[0], earlier[1])),
                 hn::Min(lower.cost, upper.cost)},
                levels,
                mask};
    }

    static HWY_INLINE cost_vector link_of(const branch& best)
    {
        const cost_tag dc;
        return hn::OrAnd(hn::BitCast(dc, best.levels), hn::VecFromMask(dc, best.upper),
                         hn::Set(dc, from_upper));
    }

    /// If `Small`, the states fill two vectors and stay in registers. If `Short`, there is one
    /// word.
    template <bool Small, bool Short>
    HWY_NOINLINE void search(std::size_t symbols)
    {
        const cost_tag dc;
        const slicer grid(d_side, d_bias);
        const std::size_t states = Small ? 2 * lanes : d_states, half = states / 2;
        const feedback::word only = d_earlier.words()[0];
        const auto words = Short ? std::span(&only, 1) : d_earlier.words();
        const feedback::factor latest = d_latest;
        std::int32_t *now = d_now, *next = d_next, *links = d_links.data();
        bundle from[2] = {read(now, states), read(now + half, states)};
        for (const std::int16_t* y = d_samples.data(); symbols-- > 0;
             y += 2, std::swap(now, next)) {
            const cost_vector offset =
                hn::Set(dc, Small ? hn::GetLane(from[0].metric) : now[metric * states]);
            for (std::size_t first = 0; first < half; first += lanes, links += 2 * lanes) {
                slicer::choice choices[2][2];
                for (std::size_t i = 0; i < 2; ++i) {
                    if (!Small)
                        from[i] = read(now + i * half + first, states);
                    grid.slice(hn::Sub(feedback::repeated(y), from[i].interference),
                               hn::Sub(from[i].metric, offset), choices[i]);
                }
                const std::int32_t* old = now + first_word * states + first;
                vector earlier[2];
                sum_words(words, old, states, earlier);
                branch to[2] = {select(choices[0][0], choices[1][0], latest, earlier),
                                select(choices[0][1], choices[1][1], latest, earlier)};
                zip(to[0].state.interference, to[1].state.interference, from[0].interference,
                    from[1].interference);
                zip(to[0].state.metric, to[1].state.metric, from[0].metric, from[1].metric);
                if (!Small)
                    write(from, next + 2 * first, states);
                store_zipped(link_of(to[0]), link_of(to[1]), links);
                std::int32_t* made = next + first_word * states + 2 * first;
                for (const feedback::word word : words) {
                    const vector lower = load(old), upper = load(old + half);
                    store_zipped(word.push(either(to[0].upper, lower, upper), to[0].levels),
                                 word.push(either(to[1].upper, lower, upper), to[1].levels), made);
                    old += states;
                    made += states;
                }
            }
        }
        if (Small)
            write(from, now, states);
        d_now = now;
    }

    std::size_t best_end(const detector_window& window)
    {
        std::vector<float> costs(&d_now[metric * d_states], &d_now[first_word * d_states]);
        const float weight = (1 - d_bias) / (1U << unsigned(slicer::dropped_bits));
        std::int32_t* const coming = &d_now[interference * d_states];
        for (std::size_t lag = 0; window.terminated && lag < d_taps.size(); ++lag) {
            if (lag > 0)
                look_past_end(lag, coming);
            const std::int16_t* const y = &d_samples[2 * (window.symbols + lag)];
            for (std::size_t state = 0; state < d_states; ++state) {
                const auto both = std::uint32_t(coming[state]);
                const sample error(std::int16_t(y[0] - both), std::int16_t(y[1] - (both >> 16U)));
                costs[state] += weight * std::norm(error);
            }
        }
        return std::ranges::min_element(costs) - costs.begin();
    }

    /// Writes what each survivor adds to the sample that is `lag` after the first unread one.
    void look_past_end(std::size_t lag, std::int32_t* coming) const
    {
        std::vector<sample> taps(d_taps.begin() + std::ptrdiff_t(lag), d_taps.end());
        taps.resize(d_taps.size() - 1);
        feedback later;
        later.set_taps(taps, d_bits);
        for (std::size_t first = 0; first < d_states / 2; first += lanes) {
            vector sums[2];
            sum_words(later.words(), d_now + first_word * d_states + first, d_states, sums);
            for (std::size_t half = 0; half < 2; ++half)
                hn::Store(hn::BitCast(cost_tag(), sums[half]), cost_tag(),
                          coming + half * d_states / 2 + first);
        }
    }

    float d_spacing;
    unsigned d_side;
    int d_bits; ///< Of a level.
    /// Of the points, by imaginary level and then real level.
    std::uint8_t d_indices[most_levels * most_levels] = {};

    std::size_t d_states = 0;
    float d_scale = 1, d_bias = 0;
    std::vector<sample> d_taps; ///< From lag 1 on, as whole numbers.
    feedback::factor d_latest = {};
    feedback d_earlier;

    std::vector<sample> d_scaled;
    aligned_vector<std::int16_t> d_samples;
    aligned_vector<std::int32_t> d_storage, d_links;
    std::int32_t *d_now = nullptr, *d_next = nullptr;
};
#endif

square_qam_search* new_square_qam([[maybe_unused]] float spacing,
                                  [[maybe_unused]] const std::vector<std::uint8_t>& indices,
                                  [[maybe_unused]] unsigned side)
{
#if HWY_TARGET == HWY_SCALAR
    return nullptr;
#else
    return new square_qam(spacing, indices, side);
#endif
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
    std::vector<std::uint8_t> indices;
    for (unsigned across = 0; across < side; ++across) {
        for (unsigned up = 0; up < side; ++up) {
            const sample place = spacing * sample(float(across) - middle, float(up) - middle);
            const auto found = std::ranges::find_if(
                task.points, [&](sample point) { return std::norm(point - place) < 1e-10F; });
            if (found == task.points.end())
                return nullptr;
            indices.push_back(std::uint8_t(found - task.points.begin()));
        }
    }
    return std::unique_ptr<square_qam_search>(
        HWY_DYNAMIC_DISPATCH(new_square_qam)(spacing, indices, side));
}

} // namespace gr::mlse
#endif
