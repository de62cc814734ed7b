// SPDX-License-Identifier: GPL-3.0-or-later
// PSK on flat fading at one sample per symbol. With a path's own symbols taken off the samples,
// what is left is the fading, so one predictor serves every path and its variance drops out.
#include "kernels/fading/metric.h"
#include "kernels/fading/predictor.h"

#include "dsp/vector_ops.h"

#include <algorithm>

namespace gr::mlse::fading
{
namespace
{

class predictor_metric final : public metric
{
public:
    explicit predictor_metric(const configuration& config)
        : d_config(config), d_antennas(config.given.antennas, antenna_state{predictor(config)})
    {
    }

    void assume(const statistics& channel) override
    {
        for (antenna_state& antenna : d_antennas)
            antenna.model.assume(channel);
    }

    statistics measure() override { return clearest().measure(); }

    bool is_far_off() override { return clearest().is_far_off(); }

    void load(const block& in, const normalized_rows& rows, bool cold) override
    {
        d_depth.resize(in.symbols);
        for (std::size_t k = 0; k < in.symbols; ++k)
            d_depth[k] = std::min<std::size_t>({in.depth[k], d_config.order, cold ? k : max_order});
        for (std::size_t a = 0; a < rows.size(); ++a) {
            d_antennas[a].row = rows[a];
            take_rotation_off(d_antennas[a].row);
        }
        d_rows = &rows;
        d_rule = {d_config.mask(d_config.memory), fixed_margin(d_config), 0};
    }

    step_rule extend(std::size_t k, std::span<const survivor> from, float* costs) override
    {
        if (k == 0 || d_depth[k] < d_config.order || d_depth[k - 1] < d_config.order)
            rebuild(k, from);
        const forecast* ahead = d_forecasts.data();
        for (const survivor& one : from) {
            // |y - p s|^2 for a step s is |p|^2 - 2 Re(y conj(p s)), and |y|^2 on every path.
            float common = one.cost;
            sample match;
            for (const antenna_state& antenna : d_antennas) {
                const sample y = antenna.row[lead_samples + k], p(ahead->real[0], ahead->imag[0]);
                common += antenna.precision * std::norm(p);
                match += 2 * antenna.precision * y * std::conj(p);
                ++ahead;
            }
            for (const sample step : d_config.digit_values)
                *costs++ = common - (match.real() * step.real() + match.imag() * step.imag());
        }
        // A forecast's update has two products for each tap.
        const std::size_t each = d_antennas.size() * (2 * d_config.order + 1) + d_config.alphabet;
        return {d_rule.state_mask, d_rule.margin, unsigned(from.size() * each)};
    }

    void advance(std::size_t k, std::span<const survivor> kept) override
    {
        const std::size_t antennas = d_antennas.size();
        if (d_next.size() < kept.size() * antennas)
            d_next.resize(kept.size() * antennas);
        forecast* to = d_next.data();
        for (const survivor& one : kept) {
            const forecast* from = &d_forecasts[one.parent * antennas];
            for (const antenna_state& antenna : d_antennas)
                d_ops.advance(*from++, d_config.digit_values[one.digit], antenna.weights,
                              antenna.row[lead_samples + k], *to++);
        }
        d_forecasts.swap(d_next);
    }

    sample soft_estimate(std::size_t k, std::size_t parent) const override
    {
        const forecast* ahead = &d_forecasts[parent * d_antennas.size()];
        sample match;
        float power = 0;
        for (const antenna_state& antenna : d_antennas) {
            const sample p(ahead->real[0], ahead->imag[0]);
            match += antenna.precision * antenna.row[lead_samples + k] * std::conj(p);
            power += antenna.precision * std::norm(p);
            ++ahead;
        }
        return match / (power + 1); // Where the prediction is lost in its own error, shrink.
    }

    std::size_t reach() const override { return d_config.order; }

    double whiten(unsigned antenna, std::span<const sample> row, path along, symbol_range over,
                  std::span<sample> out) override
    {
        const whitener& filter = d_antennas[antenna].model.filter(d_config.order);
        const double scale = 1 / std::sqrt(filter.variance);
        std::array<sample, max_order + 1> oldest_first;
        for (unsigned j = 0; j <= d_config.order; ++j)
            oldest_first[d_config.order - j] = sample(filter.taps[j] * scale);
        take_data_off(row, along, over);
        fir(std::span(oldest_first).first(d_config.order + 1), d_channel.data(), out);
        return std::log(filter.variance);
    }

    std::span<const sample> without_data(std::span<const sample> row, path along,
                                         symbol_range over) override
    {
        take_data_off(row, along, over);
        return std::span(d_channel).last(over.size());
    }

    bool learn(path along, symbol_range over, std::span<const double> weights, bool afresh) override
    {
        bool changed = false;
        for (std::size_t a = 0; a < d_antennas.size(); ++a) {
            if (weights[a] == 0)
                continue;
            take_data_off((*d_rows)[a], along, over);
            changed = d_antennas[a].model.learn(d_channel, weights[a], afresh) || changed;
        }
        if (changed && !d_config.given.doppler && !d_config.given.snr_db)
            choose_alias();
        return changed;
    }

private:
    struct antenna_state {
        predictor model;
        std::vector<sample> row{};
        forecast weights{};  ///< What a sample adds to the prediction of each later one.
        float precision = 0; ///< One over the variance of the prediction's error.
    };

    predictor& clearest()
    {
        const auto error = [](const antenna_state& one) { return one.model.error(); };
        return std::ranges::min_element(d_antennas, {}, error)->model;
    }

    /// An offset of one step per symbol fits as well as none, with every step wrong. Takes the
    /// least.
    void choose_alias()
    {
        const double steps = std::round(clearest().centre() * d_config.alphabet);
        if (steps != 0)
            for (antenna_state& antenna : d_antennas)
                antenna.model.shift(-steps / d_config.alphabet);
    }

    /// Makes the forecasts from the survivors' histories, with as many samples as are valid.
    void rebuild(std::size_t k, std::span<const survivor> from)
    {
        const std::size_t antennas = d_antennas.size();
        const unsigned order = d_depth[k];
        d_forecasts.resize(std::max(d_forecasts.size(), from.size() * antennas));
        for (std::size_t a = 0; a < antennas; ++a) {
            antenna_state& antenna = d_antennas[a];
            const whitener& filter = antenna.model.filter(order);
            antenna.precision = float(1 / filter.variance);
            for (unsigned j = 0; j < max_order; ++j) {
                antenna.weights.real[j] = -float(filter.taps[j + 1].real());
                antenna.weights.imag[j] = -float(filter.taps[j + 1].imag());
            }
            for (std::size_t s = 0; s < from.size(); ++s) {
                forecast ahead;
                for (unsigned age = order; age > 0; --age) {
                    const auto digit =
                        from[s].history >> (age - 1) * d_config.bits & d_config.mask(1);
                    d_ops.advance(forecast(ahead), d_config.digit_values[digit], antenna.weights,
                                  antenna.row[lead_samples + k - age], ahead);
                }
                d_forecasts[s * antennas + a] = ahead;
            }
        }
    }

    void take_rotation_off(std::span<sample> row) const
    {
        if (d_config.given.rotation != 0)
            rotate(row, 0, -d_config.given.rotation);
    }

    /// Leaves in d_channel the samples of `over`, and those that predict its first.
    void take_data_off(std::span<const sample> row, path along, symbol_range over)
    {
        const std::size_t begin = over.begin - d_config.order;
        const unsigned alphabet = d_config.alphabet;
        d_channel.resize(over.end - begin);
        unsigned phase = 0;
        for (std::size_t k = begin; k < over.end; ++k) {
            phase += along[k].digit;
            phase -= phase >= alphabet ? alphabet : 0;
            d_channel[k - begin] = row[lead_samples + k] * std::conj(d_config.digit_values[phase]);
        }
        take_rotation_off(d_channel);
    }

    const configuration& d_config;
    branch_ops d_ops = best_branch_ops();
    std::vector<antenna_state> d_antennas;
    const normalized_rows* d_rows = nullptr;
    std::vector<std::uint8_t> d_depth;
    step_rule d_rule{};
    /// For each survivor and antenna: what its samples so far add to the prediction of each later
    /// one, were every later step zero.
    std::vector<forecast> d_forecasts, d_next;
    std::vector<sample> d_channel;
};

} // namespace

std::unique_ptr<metric> make_predictor_metric(const configuration& config)
{
    return std::make_unique<predictor_metric>(config);
}

} // namespace gr::mlse::fading
