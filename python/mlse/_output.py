# SPDX-License-Identifier: GPL-3.0-or-later
"""How decisions are written, so that GNU Radio's own blocks read them as they were sent."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arguments
from ._arguments import Constellation

#: The scale and the limit of each format. gr-fec's convolutional decoder makes a byte of
#: 48 x + 128, which its PDU decoder wraps before GNU Radio 3.10.6; and LLRs of up to 10 matter.
LLR_FORMATS = {"exact": (1.0, 100.0), "fec": (0.25, 2.6)}


def symbol_format(
    output: str,
    labels: ArrayLike | None,
    llr_format: str,
    llr_scale: float | None,
    llr_limit: float | None,
) -> dict[str, Any]:
    """Return the settings that say how a kernel writes its decisions."""
    scale, limit = LLR_FORMATS[_arguments.choice(llr_format, "llr_format", LLR_FORMATS)]
    return {
        "output": _arguments.text(output, "output"),
        "labels": None if labels is None else _arguments.integer_vector(labels, "labels", 0, 255),
        "llr_scale": scale if llr_scale is None else _arguments.real(llr_scale, "llr_scale"),
        "llr_limit": limit if llr_limit is None else _arguments.real(llr_limit, "llr_limit"),
    }


def point_labels(constellation: Constellation, output: str) -> NDArray[np.int64] | None:
    """Return each point's default label, or None if that is its index.

    Hard decisions are indices, as from Constellation Decoder. LLRs describe the value that
    Constellation Modulator sends as that point, which is the inverse of the object's symbol map.
    """
    if _arguments.text(output, "output") != "llr" or not _is_object(constellation):
        return None
    if not constellation.apply_pre_diff_code():
        return None
    symbol_map = list(constellation.pre_diff_code())
    if sorted(symbol_map) != list(range(len(constellation.points()))):
        raise ValueError(
            f"the constellation's symbol map {symbol_map} must name each point once for "
            "output='llr'; or give labels"
        )
    return np.argsort(symbol_map)


def _is_object(constellation: Constellation) -> bool:
    return hasattr(constellation, "apply_pre_diff_code") and not callable(constellation)
