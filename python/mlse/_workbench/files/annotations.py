# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes SigMF metadata for a capture, with an annotation for each frame."""

import bisect
import json
import os
import re
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ..._files import identity, is_stream
from . import sigmf, sigmf_files
from .encoding import Encoding
from .samples import Capture, Metadata, warn

#: docs/mlse.sigmf-ext.md defines it.
_EXTENSION = {"name": "mlse", "version": "1.2.0", "optional": True}
_EDGES = ("core:freq_lower_edge", "core:freq_upper_edge")
_OUR_KEYS = {
    *("core:sample_start", "core:sample_count", "core:label", "core:generator", *_EDGES),
    *("mlse:locked", "mlse:snr_db", "mlse:cfo", "mlse:confidence"),
}


@dataclass(frozen=True)
class Band:
    """Where the signal is, in hertz from the capture's centre. `sign` is -1 if it is inverted."""

    centre: float
    width: float
    sign: int


def metadata_for(capture: Capture, path: Path, rate: float | None) -> Metadata:
    """Return the capture's metadata, joined with what `path` already says of the same samples."""
    metadata = {"global": {}, "captures": [], "annotations": [], **capture._describe()}
    about = metadata["global"] = _located(metadata["global"], capture, path)
    if earlier := _earlier(path, capture, about):
        held = {json.dumps(entry, sort_keys=True) for entry in earlier["annotations"]}
        more = [e for e in metadata["annotations"] if json.dumps(e, sort_keys=True) not in held]
        metadata |= earlier | {
            "global": about | earlier["global"],
            "captures": earlier["captures"] or metadata["captures"],
            "annotations": sorted(earlier["annotations"] + more, key=_start),
        }
    others = [e for e in sigmf.extensions(metadata["global"]) if e.get("name") != "mlse"]
    metadata["global"]["core:extensions"] = [*others, _EXTENSION]
    # A rate that the recorder wrote is not ours to change.
    if rate and not (earlier and capture._metadata and "core:sample_rate" in earlier["global"]):
        metadata["global"]["core:sample_rate"] = rate
    return metadata


def _located(given: Metadata, capture: Capture, path: Path) -> Metadata:
    """Return the global object, saying where the samples are as seen from `path`."""
    about = {"core:version": "1.2.0", **given}
    if Encoding.named(about.get("core:datatype")) is None:  # SigMF has no name for its layout.
        about["core:datatype"] = "cf32_le" if capture.is_complex else "rf32_le"
        about["core:num_channels"] = capture.channels
    for key in ("core:dataset", "core:metadata_only"):
        about.pop(key, None)
    if capture._dataset is None:
        return about | {"core:metadata_only": True, "mlse:source": Path(capture.name).name}
    if capture._dataset.name != path.stem + sigmf.DATA:
        about["core:dataset"] = capture._dataset.name
    return about


def _earlier(path: Path, capture: Capture, about: Metadata) -> Metadata | None:
    """Return the metadata at `path`, if it is this capture's. Another recording's is refused."""
    earlier, dataset = None, path.with_suffix(sigmf.DATA)
    if os.path.exists(path) and not is_stream(path):
        try:
            earlier = sigmf_files.read_metadata(path)
        except ValueError as error:
            with path.open("rb") as stream:
                if b"core:" in stream.read(1 << 16).replace(b"\0", b""):
                    raise ValueError(f"{error}; it is not replaced") from error
    if earlier is None:
        ours = not dataset.exists() or _is_dataset(dataset, capture)
    elif described := sigmf_files.dataset_of(earlier, path):
        ours = _is_dataset(described, capture)
    else:
        source = earlier["global"].get("mlse:source", about.get("mlse:source"))
        declared = any(e.get("name") == "mlse" for e in sigmf.extensions(earlier["global"]))
        ours = declared and not capture._dataset and source == about["mlse:source"]
    if not ours:
        raise ValueError(f"cannot write {path}: it is for another recording than {capture.name}")
    if earlier and (stated := earlier["global"].get("core:datatype")) != about["core:datatype"]:
        raise ValueError(
            f"cannot write {path}: it has the samples as {stated!r:.40}, and they are being read "
            f"as {about['core:datatype']}"
        )
    return earlier


def _is_dataset(path: Path, capture: Capture) -> bool:
    """Metadata that was written to another folder has only the dataset's name."""
    if capture._dataset is None or not os.path.exists(path):
        return capture._dataset is not None and path.name == capture._dataset.name
    return identity(path) == identity(capture._dataset)


def _start(entry: Metadata) -> int:
    return entry["core:sample_start"]


class AnnotationWriter:
    """Streams annotations out in order. They take the place of ours with that label and band."""

    def __init__(
        self, stream: IO[str], metadata: Metadata, name: str, label: str, band: Band | None
    ) -> None:
        self._stream, self._separator, self._label, self._band = stream, "", label, band
        self._first = sigmf.first_index(metadata, name)
        self._segments = metadata["captures"] or [{"core:sample_start": self._first}]
        self._earlier = deque(e for e in metadata["annotations"] if not self._is_replaced(e))
        head = {k: v for k, v in metadata.items() if k != "annotations"}
        head["captures"] = self._segments
        stream.write(json.dumps(head, indent=2).removesuffix("\n}") + ',\n  "annotations": [')

    def add(
        self, start: int, count: int, band: Band | None = None, remark: str = "", **measured: Any
    ) -> None:
        """`band` takes the place of the writer's own, and `remark` follows its label."""
        edges = self._edges(start + self._first, band or self._band, measured.get("cfo") or 0)
        start += self._first
        while self._earlier and _start(self._earlier[0]) <= start:
            self._write(self._earlier.popleft())
        self._write(
            {"core:sample_start": start, "core:sample_count": count}
            | dict(zip(_EDGES, edges, strict=False))
            | {"core:label": self._label + remark, "core:generator": "gr-mlse"}
            | {f"mlse:{key}": value for key, value in measured.items() if value is not None}
        )

    def finish(self) -> None:
        while self._earlier:
            self._write(self._earlier.popleft())
        self._stream.write("\n  ]\n}\n")

    def _edges(self, start: int, band: Band | None, cfo: float) -> list[float]:
        """They are at RF if the segment has a frequency. inspectrum draws no box without them."""
        if band is None:
            return []
        segment = self._segments[max(0, bisect.bisect(self._segments, start, key=_start) - 1)]
        tuned, width = segment.get("core:frequency"), band.width
        centre = band.centre + band.sign * cfo * width
        centre += tuned if _is_hertz(tuned) else 0
        return [centre - width / 2, centre + width / 2]

    def _is_replaced(self, entry: Metadata) -> bool:
        """One that the user has added to is no longer ours alone."""
        ours = entry.get("core:generator") == "gr-mlse" and entry.keys() <= _OUR_KEYS
        if not ours or not re.fullmatch(rf"{self._label}( \d+: .*)?", str(entry.get("core:label"))):
            return False
        old, new = [entry.get(key, "") for key in _EDGES], self._edges(_start(entry), self._band, 0)
        return not (new and all(map(_is_hertz, old))) or (old[0] <= new[1] and new[0] <= old[1])

    def _write(self, annotation: Metadata) -> None:
        self._stream.write(f"{self._separator}\n    {json.dumps(annotation)}")
        self._separator = ","


def _is_hertz(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= 1e12


def warn_if_unusable(capture: Capture, path: Path, has_rate: bool) -> None:
    if not has_rate:
        warn(f"{path} has no frequencies for a viewer to draw at; give --sample-rate")
    if (dataset := capture._dataset) and identity(path.parent / dataset.name) != identity(dataset):
        warn(f"{path} opens only in the folder of {dataset}; move it there")
