// SPDX-License-Identifier: GPL-3.0-or-later
// Hard and soft decisions on a constellation of unit power.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse::volterra
{

/// Finds the nearest point exactly. A grid remembers the cells that lie in one point's region.
class slicer
{
public:
    explicit slicer(std::vector<sample> points);

    const std::vector<sample>& points() const { return d_points; }
    /// True if every point lies on the real axis.
    bool real() const { return d_real; }
    /// The mean squared decision error of a signal that is spread evenly between the points.
    float blind_error() const { return d_blind_error; }

    /// A value whose squared distance from a point is less than this is nearest to that point.
    float safe_error() const { return d_safe_error; }
    /// About the mean squared error of decisions on an estimate with this mean squared error.
    double decision_noise(double error) const;

    unsigned nearest(sample y) { return nearest(y.real(), y.imag()); }
    unsigned nearest(float re, float im)
    {
        const float column = re * d_scale + side / 2.F, row = im * d_scale + side / 2.F;
        if (!(column >= 0 && column < side && row >= 0 && row < side))
            return search({re, im});
        const unsigned known = d_cells[int(row) * side + int(column)];
        return known < mixed ? known : resolve({re, im}, int(row), int(column));
    }

private:
    static constexpr int side = 128;
    static constexpr std::uint16_t mixed = 256, unseen = 257;

    unsigned search(sample y) const;
    unsigned resolve(sample y, int row, int column);

    std::vector<sample> d_points;
    std::vector<std::uint16_t> d_cells;
    float d_scale;
    float d_blind_error = 0;
    float d_safe_error = 1;
    bool d_real;
};

/// Bit LLRs for the output of a least-squares equalizer, whose error it takes to be Gaussian. It
/// measures that error against all the points by their probability, so wrong decisions count.
class demapper
{
public:
    demapper(const slicer& constellation, std::vector<std::uint8_t> labels);

    void restart(float squared_error) { d_error = squared_error; }
    /// Writes the LLRs of each symbol in turn, most significant bit first.
    void demap(std::span<const sample> equalized, std::span<float> llrs);

private:
    float weigh(sample y);
    float llr(unsigned bit) const;

    std::vector<sample> d_points;
    std::vector<std::uint8_t> d_labels;
    std::vector<float> d_costs, d_odds;
    bool d_real;
    float d_error = 1;
};

} // namespace gr::mlse::volterra
