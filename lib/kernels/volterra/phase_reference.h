// SPDX-License-Identifier: GPL-3.0-or-later
// Whether the equalizer still knows which of the constellation's rotations it is in.
//
// Decisions look equally good in all of them. So only known symbols settle it, and whatever could
// have let the carrier loop slip unsettles it.
#pragma once

#include "kernels/volterra/filter/block_task.h"

namespace gr::mlse::volterra
{

class phase_reference
{
public:
    explicit phase_reference(const unit_constellation& constellation);

    /// The rotations that map the points onto themselves, the null one included.
    unsigned symmetry() const { return d_symmetry; }

    /// Known symbols have set the phase. If they are too few to check, it is only presumed.
    void settle(bool checked);

    /// Samples were lost. `has_carrier` is as below.
    void interrupt(bool has_carrier);

    struct judgement {
        bool known;       ///< The block's symbols are those of a training.
        bool valid;       ///< It is no worse than usual.
        bool eye_open;    ///< Its decisions can steer the loop.
        bool has_carrier; ///< Real samples at baseband have no phase to lose.
        float usual_error;
    };
    void observe(const block_result& block, const judgement& seen);

    /// Nothing since a checked training could have changed it.
    bool unbroken() const { return d_unbroken; }

    /// Nothing has been seen to disturb it, so that LLRs mean something.
    bool presumed() const { return d_presumed; }

private:
    bool is_outage(const block_result& block, const judgement& seen);
    bool has_sudden_error(float usual) const;
    bool has_jumped(const block_result& block, const judgement& seen);

    unsigned d_symmetry = 1;
    float d_blind;
    bool d_unbroken = false, d_presumed = false;
    bool d_was_clear = false; ///< The eye has been wide open since it was settled.

    std::size_t d_closed = 0;     ///< Symbols for which the eye has been shut.
    std::size_t d_spoiled = 0;    ///< Symbols far from their points, in a run of bad blocks,
    std::size_t d_bad_blocks = 0; ///< which is this long.

    std::optional<double> d_foreseen; ///< The next block's first phase, by the last valid one.
    /// What the loop added to that over a valid block, and the largest sum of the steps up to it.
    struct step {
        double angle, size;
    };
    std::array<step, 3> d_steps{}; ///< The latest first.
    double d_jitter = 0;           ///< The mean square of the sizes,
    unsigned d_blocks = 0;         ///< over this many blocks.

    static constexpr std::size_t run = 8;
    std::array<float, 32> d_errors{}; ///< The mean squared error of the latest runs of symbols.
    std::size_t d_runs = 0;
    std::array<sample, block_size> d_misses; ///< Room to work in.
};

} // namespace gr::mlse::volterra
