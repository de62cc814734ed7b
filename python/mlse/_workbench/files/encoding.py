# SPDX-License-Identifier: GPL-3.0-or-later
"""How bytes encode samples."""

import io
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Encoding:
    """`kind` is NumPy's letter for one component, or "ULAW" or "ALAW", and `bits` is its size.

    `gain` makes up for a converter that has fewer bits than it stores.
    """

    kind: str
    bits: int
    is_complex: bool
    channels: int = 1
    order: str = "<"
    gain: float = 1.0

    @classmethod
    def named(cls, datatype: object, channels: int = 1) -> "Encoding | None":
        """Return the encoding with this SigMF name, if there is one."""
        match = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?", str(datatype))
        if not match:
            return None
        order = ">" if match[3] == "_be" else "<"
        return cls(match[2][0], int(match[2][1:]), match[1] == "c", channels, order)

    @property
    def datatype(self) -> str:
        order = "" if self.bits == 8 else "_be" if self.order == ">" else "_le"
        return f"{'c' if self.is_complex else 'r'}{self.kind}{self.bits}{order}"

    @property
    def stride(self) -> int:
        """The bytes of one sample on all channels."""
        return self.bits * (1 + self.is_complex) * self.channels // 8

    def decode(self, raw: bytes) -> NDArray[Any]:
        """Return a row for each channel. Integers are scaled to the range -1 to 1."""
        parts = self._components(raw)
        if self.kind in ("i", "u"):
            if (
                self.kind == "u" and self.bits == 8
            ):  # It is quickest to centre the bytes themselves.
                parts = (parts ^ 0x80).view(np.int8)
            values = np.multiply(parts, self.gain * 2.0 ** (1 - self.bits), dtype=np.float32)
            if parts.dtype.kind == "u":
                values -= 1
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                values = parts.astype(np.float32)
        samples = values.view(np.complex64) if self.is_complex else values
        return samples.reshape(-1, self.channels).T

    def encode(self, samples: NDArray[np.complex64]) -> bytes:
        """Undo `decode` for one channel, of whole bytes. A real type takes the real part."""
        values: NDArray[Any] = samples.view(np.float32) if self.is_complex else samples.real
        kind = np.dtype(f"{self.order}{self.kind}{self.bits // 8}")
        if self.kind != "f":
            values = np.rint((values.astype(float) + (self.kind == "u")) * 2.0 ** (self.bits - 1))
            values = values.clip(np.iinfo(kind).min, np.iinfo(kind).max)
        return values.astype(kind).tobytes()

    def _components(self, raw: bytes) -> NDArray[Any]:
        if self.kind in ("ULAW", "ALAW"):
            import soundfile

            layout = {"format": "RAW", "subtype": self.kind, "channels": 1, "samplerate": 1}
            return soundfile.read(io.BytesIO(raw), **layout)[0]
        if self.bits not in (12, 24):
            return np.frombuffer(raw, f"{self.order}{self.kind}{self.bits // 8}")
        triples = np.frombuffer(raw, np.uint8).reshape(-1, 3)
        words = np.pad(triples, ((0, 0), (1, 0))).view(f"<{self.kind}4")
        # Two components of 12 bits share three bytes, with I in the low half.
        return (words >> 8 if self.bits == 24 else np.hstack([words << 12, words]) >> 20).ravel()
