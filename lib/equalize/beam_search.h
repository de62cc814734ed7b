// SPDX-License-Identifier: GPL-3.0-or-later
// The M-algorithm on a banded Gram matrix, for symbols that each have their own alphabet.
//
// It is slow, and serves where a null of the channel leaves a linear equalizer no fair start.
#pragma once

#include "dsp/prediction.h"
#include "equalize/banded_mmse.h"

#include <array>
#include <functional>

namespace gr::mlse
{

class beam_search
{
public:
    struct candidate {
        sample value;
        float cost; ///< Minus the logarithm of its prior.
    };
    struct decision {
        std::uint8_t label = 0;
        /// For each of its bits, the lowest first: by how many nats the nearest rival lost.
        std::array<float, 8> margins{};
    };
    /// Fills in a symbol's candidates by label, or none if its Gaussian prior is all that is known.
    using alphabet_source = std::function<void(std::size_t, std::vector<candidate>&)>;

    /// The first three are as for `banded_mmse`. The priors of the others only steady the search.
    std::span<const decision> run(std::span<const sample> gram, std::size_t band,
                                  std::span<const sample> matched,
                                  std::span<const gaussian_belief> priors,
                                  const alphabet_source& alphabet_of);

private:
    static constexpr std::size_t most_paths = 24, recent = 32;

    struct path {
        float cost = 0;
        std::vector<sample> values;                ///< Over the band, the newest first.
        std::array<std::uint8_t, recent> labels{}; ///< The newest first.
    };
    struct offer {
        float cost;
        std::uint8_t from, label;
        sample value;
    };

    void factor(std::span<const sample> gram, std::span<const sample> matched,
                std::span<const gaussian_belief> priors);
    void make_offers(std::size_t symbol, const gaussian_belief& prior);
    void keep_best(std::size_t symbol);
    void note_rival(std::size_t symbol, const path& winner, const offer& loser);

    std::size_t d_band = 0;
    std::vector<complex_double> d_factor, d_whitened;
    std::vector<candidate> d_candidates;
    std::vector<offer> d_offers;
    std::vector<path> d_paths, d_next;
    std::size_t d_live = 0;
    std::vector<std::array<std::uint8_t, 2>>
        d_links; ///< For each symbol and path: the one before, and the label.
    std::vector<decision> d_decisions;
};

} // namespace gr::mlse
