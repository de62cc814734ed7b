// SPDX-License-Identifier: GPL-3.0-or-later
// The bit error rate of uncoded sequence detection, by the union bound over the likeliest error
// events (Ungerboeck 1974, section V). A beam search finds them in a few microseconds.
#pragma once

#include "core/constellation.h"

#include <array>

namespace gr::mlse
{

class distance_spectrum
{
public:
    distance_spectrum(const unit_constellation& constellation,
                      std::span<const std::uint8_t> labels);

    /// `s` is the matched filter's response from lag 0 on. The events kept are those that matter at
    /// about this noise.
    void analyse(std::span<const sample> s, double noise);

    double bit_error_rate(double noise) const;

    /// The share of wrong symbols if there were no channel.
    double slicer_error_rate(double noise) const;

private:
    static constexpr std::size_t longest_event = 12, beam_width = 8;

    /// The difference between a point and a near neighbour.
    struct slip {
        sample step;
        float share = 0; ///< Of the points that have a neighbour there.
        float bits = 0;  ///< Wrong, on average, as a share of a label's.
    };
    struct event {
        std::array<sample, longest_event> steps{};
        float distance = 0; ///< Squared.
        float share = 1;    ///< Of the sequences that allow it.
        float bits = 0;
    };

    void add_events(std::span<const sample> s, double noise);
    void extend(std::span<const sample> s, std::size_t length, double noise);

    float d_width; ///< Bits in a label.
    std::vector<slip> d_slips;
    std::vector<event> d_beam, d_next;
    std::vector<std::pair<float, std::uint32_t>> d_ranked;
    std::vector<std::pair<float, float>> d_terms; ///< A distance, and its weight.
};

} // namespace gr::mlse
