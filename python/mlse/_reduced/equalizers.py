# SPDX-License-Identifier: GPL-3.0-or-later
"""The known-channel blocks that search a part of the trellis."""

from typing import Any

from numpy.typing import ArrayLike

from .. import _arguments
from .._arguments import Constellation
from .._known_channel import KnownChannelBlock


class rsse_equalizer(KnownChannelBlock):
    """Reduced-state sequence estimation: a small trellis, with decision feedback for each state.

    `states` is the most that the trellis may have, a code's included; 1 gives a decision-feedback
    equalizer. `partition` sets the trellis instead: for each past symbol, newest first, the state
    holds which of `2**depth` subsets it is in. The other keywords are `viterbi_equalizer`'s.
    """

    def __init__(
        self,
        constellation: Constellation,
        taps: ArrayLike | None = None,
        *,
        states: int | None = 16,
        partition: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        if states is None:
            states = options["code"].S() if hasattr(options.get("code"), "S") else 1
        search = {"detector": "rsse", **_arguments.trellis_size(states, partition)}
        super().__init__(search, constellation, taps, **options)


class efdfa_equalizer(KnownChannelBlock):
    """The estimated future decision-feedback algorithm of Raphaeli and Kaitz.

    A backward search guesses the coming symbols, so that the forward one can weigh each decision
    with the whole pulse. `states` and `partition` are as for `rsse_equalizer`, with equal depths;
    None takes the fewest states that suit the output. `future` limits the guessed symbols that are
    weighed. The other keywords are `viterbi_equalizer`'s, `output="llr"` included.
    """

    def __init__(
        self,
        constellation: Constellation,
        taps: ArrayLike | None = None,
        *,
        states: int | None = None,
        partition: ArrayLike | None = None,
        future: int | None = None,
        **options: Any,
    ) -> None:
        search = {
            "detector": "efdfa",
            "future": _arguments.optional_count(future, "future"),
            **_arguments.trellis_size(states, partition),
        }
        super().__init__(search, constellation, taps, **options)


class m_algorithm_equalizer(KnownChannelBlock):
    """The M-algorithm: it keeps the best `paths` sequences at each symbol, whatever their states.

    This is the first choice for hard decisions on a long channel. The other keywords are
    `viterbi_equalizer`'s.
    """

    def __init__(
        self,
        constellation: Constellation,
        taps: ArrayLike | None = None,
        *,
        paths: int = 8,
        **options: Any,
    ) -> None:
        search = {"detector": "m_algorithm", "paths": _arguments.count(paths, "paths")}
        super().__init__(search, constellation, taps, **options)
