# SPDX-License-Identifier: GPL-3.0-or-later
"""Echoes and noise for a signal that is written piece by piece."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .files.vectors import file_or_list
from .names import MOST_TAPS
from .sweep.channels import PRESETS
from .sweep.multipath import Fixed

Array = NDArray[Any]

#: Standard deviations of the noise that fit under full scale. One sample in 500 million has more.
_HEADROOM = 6


def echoes(given: str | None, sps: float, is_complex: bool) -> Array:
    """Return a fixed preset, or symbol-spaced taps, as a filter on samples that raises no peak."""
    fixed = {name: preset for name, preset in PRESETS.items() if isinstance(preset, Fixed)}
    if preset := fixed.get("flat" if given is None else given.lower()):
        delays, gains = (np.array(column) for column in zip(*preset.paths, strict=True))
    else:
        gains = file_or_list(str(given), "--taps", ", ".join(fixed), MOST_TAPS)
        delays = np.arange(len(gains))
    if not np.any(gains):
        raise ValueError("--taps must not all be zero")
    if not is_complex and np.any(gains.imag):
        raise ValueError("--taps must be real, since the samples are")
    taps = np.zeros(round(delays.max() * sps) + 1, complex)
    taps[np.rint(delays * sps).astype(int)] = gains / np.abs(gains).sum()
    return taps if is_complex else taps.real


def impaired(
    pieces: Iterable[Array], taps: Array, snr_db: float | None, sps: float
) -> Iterator[Array]:
    """Yield the signal through `taps`, in noise at an Es/N0 that is set on its first piece."""
    rng, deviation = np.random.default_rng(0), None
    kind = np.complex64 if np.iscomplexobj(taps) else np.float32
    for piece in _filtered(pieces, taps):
        if deviation is None:
            energy = np.mean(np.abs(piece) ** 2) * sps
            deviation = 0 if snr_db is None else math.sqrt(energy / 2 / 10 ** (snr_db / 10))
        noise = rng.normal(scale=deviation, size=piece.view(float).size).view(piece.dtype)
        yield ((piece + noise) / (1 + _HEADROOM * deviation)).astype(kind)


def _filtered(pieces: Iterable[Array], taps: Array) -> Iterator[Array]:
    tail = np.zeros(len(taps) - 1, taps.dtype)
    for piece in filter(len, pieces):
        whole = np.convolve(piece if np.iscomplexobj(taps) else piece.real, taps)
        whole[: len(tail)] += tail
        head, tail = np.split(whole, [len(piece)])
        yield head
    yield tail
