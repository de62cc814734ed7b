// SPDX-License-Identifier: GPL-3.0-or-later
// The innovations metric: a path costs what its own past samples fail to predict of the next.
#pragma once

#include "kernels/fading/branch_ops.h"
#include "kernels/fading/input_buffer.h"
#include "kernels/fading/statistics.h"

namespace gr::mlse::fading
{

/// Added to a power, so that silence has a logarithm and can divide.
constexpr double tiny = 1e-30;

struct survivor {
    std::uint64_t history = 0; ///< Digits, with the newest in the lowest bits.
    float cost = 0;            ///< Nats behind the best.
    std::uint16_t parent = 0;  ///< Its place among the survivors of the symbol before.
    std::uint8_t digit = 0;
    std::uint8_t symbol = 0;
};

/// One survivor for each symbol of a block.
using path = std::span<const survivor>;

/// How to thin out the branches of one symbol, and what their costs took.
struct step_rule {
    std::uint64_t state_mask; ///< Paths merge if these bits of their histories agree.
    float margin;
    unsigned multiplications;
};

/// Rows like a block's, with no DC offset and at the level that the model expects.
using normalized_rows = std::vector<std::vector<sample>>;

/// Symbols [begin, end) of a block.
struct symbol_range {
    std::size_t begin = 0, end = 0;
    std::size_t size() const { return end - begin; }
};

/// A model of the channel, the branch costs that follow from it, and how it learns.
class metric
{
public:
    virtual ~metric() = default;

    /// Forgets all that it has learned.
    virtual void assume(const statistics& channel) = 0;
    /// Fits the statistics to what it has learned, for reports.
    virtual statistics measure() = 0;

    /// As `statistics::is_far_off`, but quick.
    virtual bool is_far_off() = 0;

    /// The interference that a flat model of the channel would leave, over the noise.
    virtual double selectivity() const { return 0; }

    /// Starts on a block. Both must last while it is used. If `cold`, the survivors know nothing
    /// of the symbols before it.
    virtual void load(const block& in, const normalized_rows& rows, bool cold) = 0;
    /// Writes the cost of each survivor followed by each digit, for symbol k of the block.
    virtual step_rule extend(std::size_t k, std::span<const survivor> from, float* costs) = 0;
    /// Follows `extend` with the survivors that were kept.
    virtual void advance(std::size_t k, std::span<const survivor> kept) = 0;
    /// Between those two: the soft estimate of the digit after one survivor, if the metric has one.
    virtual sample soft_estimate(std::size_t /*k*/, std::size_t /*parent*/) const { return {}; }

    /// The symbols that must come before one for its prediction to be whole.
    virtual std::size_t reach() const = 0;
    /// Writes the innovations of a row along a path, scaled to unit variance by the model, and
    /// returns the mean log of the variances that it divided by.
    virtual double whiten(unsigned antenna, std::span<const sample> row, path along,
                          symbol_range over, std::span<sample> out) = 0;
    /// The samples that those innovations belong to, with the path's symbols taken off, if the
    /// metric works on such. They last until the next call.
    virtual std::span<const sample> without_data(std::span<const sample> /*row*/, path /*along*/,
                                                 symbol_range /*over*/)
    {
        return {};
    }

    /// If the metric estimates the paths: how late their centre of power is in the loaded block, in
    /// symbols.
    virtual std::optional<double> centre_of_paths(path /*along*/, symbol_range /*over*/)
    {
        return {};
    }

    /// Learns from the loaded block, with a weight for each antenna; if `afresh`, from it alone.
    /// Returns whether the model changed.
    virtual bool learn(path along, symbol_range over, std::span<const double> weights,
                       bool afresh) = 0;
};

/// The metric of the configuration's kind, which is one of the next three.
std::unique_ptr<metric> make_metric(const configuration& config);
std::unique_ptr<metric> make_predictor_metric(const configuration& config);
std::unique_ptr<metric> make_table_metric(const configuration& config);
std::unique_ptr<metric> make_kalman_metric(const configuration& config);

/// Copies a row without a carrier offset of `cfo` cycles per symbol.
void take_offset_off(std::span<const sample> row, double cfo, unsigned sps,
                     std::vector<sample>& out);

/// The margin of the rules that do not follow the power.
float fixed_margin(const configuration& config);

/// The mean power of some samples. A few loud parts among them count for little.
double typical_power(std::span<const sample> samples);

} // namespace gr::mlse::fading
