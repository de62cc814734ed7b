# SPDX-License-Identifier: GPL-3.0-or-later
"""The known-channel blocks that need no full trellis."""

from __future__ import annotations

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from .. import _arguments
from .._arguments import Constellation
from .._keywords import forwards
from .._known_channel import KnownChannelBlock, Options, UncodedOptions

if TYPE_CHECKING:
    from typing import Unpack


@forwards(Options, to=KnownChannelBlock)
class rsse_equalizer(KnownChannelBlock):
    """Reduced-state sequence estimation: a small trellis, with decision feedback for each state.

    It takes the channel as `viterbi_equalizer` does.

    Args:
        states: The most that the trellis may have, a code's included. 1 gives a decision-feedback
            equalizer. None: 16, or twice a code's own.
        partition: Sets the trellis instead: for each past symbol, newest first, the state holds
            which of `2**depth` subsets it is in.
    """

    def __init__(
        self,
        constellation: Constellation,
        taps: ArrayLike | None = None,
        *,
        states: int | None = None,
        partition: ArrayLike | None = None,
        **options: Unpack[Options],
    ) -> None:
        search = {"detector": "rsse", **_arguments.trellis_size(states, partition)}
        super().__init__(search, constellation, taps, **options)


@forwards(Options, to=KnownChannelBlock)
class efdfa_equalizer(KnownChannelBlock):
    """The estimated future decision-feedback algorithm of Raphaeli and Kaitz.

    A backward search guesses the coming symbols, so that the forward one can weigh each decision
    with the whole pulse. It takes the channel as `viterbi_equalizer` does, and can give LLRs.

    Args:
        states: The most that the trellis may have. None: chosen from the constellation, the
            channel, the code and the output.
        partition: Sets the trellis instead, as for `rsse_equalizer`, with equal depths.
        future: How many guessed symbols are weighed. None: the channel's memory.
    """

    def __init__(
        self,
        constellation: Constellation,
        taps: ArrayLike | None = None,
        *,
        states: int | None = None,
        partition: ArrayLike | None = None,
        future: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        search = {
            "detector": "efdfa",
            "future": _arguments.optional_count(future, "future"),
            **_arguments.trellis_size(states, partition),
        }
        super().__init__(search, constellation, taps, **options)


@forwards(Options, to=KnownChannelBlock)
class m_algorithm_equalizer(KnownChannelBlock):
    """The M-algorithm: it keeps the best `paths` sequences at each symbol, whatever their states.

    This is the first choice for hard decisions on a long channel. It takes the channel as
    `viterbi_equalizer` does.

    Args:
        paths: From 1 to 4096. None: 8, or more with a large code.
    """

    def __init__(
        self,
        constellation: Constellation,
        taps: ArrayLike | None = None,
        *,
        paths: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        search = {"detector": "m_algorithm", "paths": _arguments.optional_count(paths, "paths")}
        super().__init__(search, constellation, taps, **options)


@forwards(UncodedOptions, to=KnownChannelBlock)
class ep_equalizer(KnownChannelBlock):
    """Expectation propagation, for many echoes spread over up to 512 symbols.

    A linear filter and a soft slicer refine each other's estimates, at a cost that hardly grows
    with the channel. It takes the channel as `viterbi_equalizer` does, and can give LLRs. On a
    low-pass channel, such as a cable, `m_algorithm_equalizer` makes far fewer errors.
    """

    def __init__(
        self,
        constellation: Constellation,
        taps: ArrayLike | None = None,
        **options: Unpack[UncodedOptions],
    ) -> None:
        super().__init__({"detector": "ep"}, constellation, taps, **options)
