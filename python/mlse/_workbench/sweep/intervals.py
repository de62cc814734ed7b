# SPDX-License-Identifier: GPL-3.0-or-later
"""Confidence intervals for an error rate whose errors come in bursts.

Trials are independent though their bits are not. The spread of the trials' counts says how many
bits are worth one independent bit, and a Clopper-Pearson interval is taken on that smaller sample
(Korn and Graubard, 1998).
"""

import numpy as np

_OUTSIDE = 0.025
_ENOUGH_ERRED = 10
#: Assumed when no point of a curve has errors enough to tell.
UNKNOWN_BURST = 10.0


def burstiness(counts: list[int], trial_bits: int, fallback: float) -> float:
    """Return the counts' variance over that of independent errors: about a burst's wrong bits.

    A few errors say little, so they may only raise `fallback`, the value at a lower Es/N0.
    """
    wrong = np.array(counts, float)
    rate, erred = wrong.mean() / trial_bits, np.count_nonzero(wrong)
    if not 0 < rate < 1:
        return fallback
    variance = wrong.var(ddof=1) if len(wrong) > 1 else wrong[0] ** 2
    seen = max(1.0, float(variance / (trial_bits * rate * (1 - rate))))
    return seen if erred >= _ENOUGH_ERRED else max(seen, fallback)


def interval(counts: list[int], trial_bits: int, burst: float) -> tuple[float, float]:
    """Return the 95% interval."""
    from scipy.special import ndtri, stdtrit

    erred = int(np.count_nonzero(counts))
    # The burstiness is itself an estimate, from the trials that had errors.
    doubt = (stdtrit(max(erred - 1, 4), 1 - _OUTSIDE) / ndtri(1 - _OUTSIDE)) ** 2 if erred else 1
    return binomial(sum(counts) / (burst * doubt), len(counts) * trial_bits / (burst * doubt))


def binomial(errors: float, tries: float) -> tuple[float, float]:
    """Return Clopper and Pearson's 95% interval, for independent tries."""
    from scipy.special import betaincinv

    low = betaincinv(errors, tries - errors + 1, _OUTSIDE) if errors else 0.0
    high = betaincinv(errors + 1, tries - errors, 1 - _OUTSIDE) if errors < tries else 1.0
    return float(low), float(high)
