# SPDX-License-Identifier: GPL-3.0-or-later
"""A trained equalizer's weights, and their file."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _arguments
from .._files import PathLike, read_document, whole_file

_FORMAT = "gr-mlse volterra weights"
_VERSION = 1
_NUMBERS = ("sps", "carrier", "gain", "phase", "cfo", "phase_gain")


@dataclass(frozen=True, eq=False)
class VolterraWeights:
    """The output is the sum of `values` times `terms`, for symbols scaled to unit mean power.

    The terms read `(input - offset) * gain`. `sps` and `carrier` say what signal they are for, and
    `phase`, `cfo` and `phase_gain` are the carrier loop's.
    """

    terms: tuple[str, ...]
    values: NDArray[np.complex64]
    sps: float = 1.0
    carrier: float = 0.0
    gain: float = 1.0
    offset: complex = 0j
    phase: float = 0.0
    cfo: float = 0.0
    phase_gain: float = 0.1

    def __post_init__(self) -> None:
        terms = tuple(_arguments.text(term, "each item of terms") for term in self.terms)
        if not all(term.isascii() for term in terms):
            raise ValueError("terms must be plain ASCII, such as 'x[0]'")
        if len(set(terms)) < len(terms):
            raise ValueError(f"terms holds {max(terms, key=terms.count)!r} twice")
        values = _arguments.complex_vector(self.values, "values")
        if len(values) != len(terms) or not np.all(np.isfinite(values)):
            raise ValueError(f"values must hold a finite number for each of the {len(terms)} terms")
        for name in _NUMBERS:
            if not math.isfinite(_arguments.real(getattr(self, name), name)):
                raise ValueError(f"{name} must be finite")
        object.__setattr__(self, "terms", terms)
        object.__setattr__(self, "values", values)

    def save(self, path: PathLike) -> None:
        """Write a JSON file, with one term to a line."""
        with whole_file(path, "w") as stream:
            stream.write(self._text())

    def _text(self) -> str:
        head = {
            "format": _FORMAT,
            "version": _VERSION,
            **{name: float(getattr(self, name)) for name in _NUMBERS},
            "offset": _pair(self.offset),
        }
        lines = [f" {json.dumps(key)}: {json.dumps(value)}," for key, value in head.items()]
        weights = ",\n".join(
            f"  {json.dumps(term)}: {json.dumps(_pair(value))}"
            for term, value in zip(self.terms, self.values, strict=True)
        )
        return "\n".join(["{", *lines, ' "weights": {', weights, " }", "}", ""])

    @classmethod
    def load(cls, path: PathLike) -> "VolterraWeights":
        """Read a file that `save` wrote."""
        document = read_document(path, 4, "weights", _FORMAT, _VERSION)
        try:
            return cls._from_document(document)
        except (TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"{path} cannot be read as weights: {error}") from error

    @classmethod
    def from_status(cls, status: Mapping[str, Any]) -> "VolterraWeights":
        """Return the weights in the `status()` of a block or of a stream."""
        if not status.get("snapshot"):
            raise ValueError(
                "there are no weights before the first training; for an array, use fit(samples)"
            )
        return cls._from_document(json.loads(status["snapshot"]))

    @classmethod
    def _from_document(cls, document: Any) -> "VolterraWeights":
        for key in (*_NUMBERS, "offset", "weights"):
            if key not in document:
                raise ValueError(f'it has no "{key}"')
        weights = document["weights"]
        if not isinstance(weights, dict) or not weights:
            raise ValueError('"weights" must map each term to [real, imaginary]')
        return cls(
            terms=tuple(weights),
            values=np.array([_complex(pair, term) for term, pair in weights.items()]),
            offset=_complex(document["offset"], "offset"),
            **{name: document[name] for name in _NUMBERS},
        )


def _pair(value: complex) -> list[float]:
    return [float(f"{value.real:.9g}"), float(f"{value.imag:.9g}")]


def _complex(pair: Any, name: str) -> complex:
    if not isinstance(pair, list) or len(pair) != 2:
        raise ValueError(f'"{name:.40}" must be [real, imaginary], not {json.dumps(pair):.40}')
    return complex(*(_arguments.real(part, f'each part of "{name}"') for part in pair))
