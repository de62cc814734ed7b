# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes SigMF metadata for a capture, with an annotation for each frame."""

import json
from collections import deque
from pathlib import Path
from typing import IO, Any

from .samples import Capture, Encoding
from .sigmf import DATA, Metadata, first_index

#: Declares the keys `mlse:locked`, `mlse:snr_db` and `mlse:cfo`, and their version.
_EXTENSION = {"name": "mlse", "version": "1.0.0", "optional": True}


class AnnotationWriter:
    """Streams annotations out in order, among those that the capture already has."""

    def __init__(self, stream: IO[str], path: Path, capture: Capture, rate: float | None) -> None:
        metadata = {"global": {}, "captures": [], "annotations": [], **capture._metadata}
        self._stream, self._separator = stream, ""
        self._earlier = deque(metadata["annotations"])
        self._first = first_index(metadata, capture.name)
        head = {
            "global": _global(metadata["global"], path, capture, rate),
            "captures": metadata["captures"] or [{"core:sample_start": self._first}],
        }
        stream.write(json.dumps(head, indent=2).removesuffix("\n}") + ',\n  "annotations": [')

    def add(self, start: int, count: int, label: str, **measured: Any) -> None:
        start += self._first
        while self._earlier and self._earlier[0]["core:sample_start"] <= start:
            self._write(self._earlier.popleft())
        core = {
            "sample_start": start,
            "sample_count": count,
            "label": label,
            "generator": "gr-mlse",
        }
        self._write(
            {f"core:{key}": value for key, value in core.items()}
            | {f"mlse:{key}": value for key, value in measured.items() if value is not None}
        )

    def finish(self) -> None:
        while self._earlier:
            self._write(self._earlier.popleft())
        self._stream.write("\n  ]\n}\n")

    def _write(self, annotation: Metadata) -> None:
        self._stream.write(f"{self._separator}\n    {json.dumps(annotation)}")
        self._separator = ","


def _global(given: Metadata, path: Path, capture: Capture, rate: float | None) -> Metadata:
    about = {"core:version": "1.2.0", **given}
    if rate:
        about["core:sample_rate"] = rate
    if Encoding.named(about.get("core:datatype")) is None:  # SigMF has no name for its layout.
        about["core:datatype"] = "cf32_le" if capture.is_complex else "rf32_le"
        about.pop("core:dataset", None)
    if "core:dataset" not in about:
        about["core:metadata_only"] = True
    elif about["core:dataset"] == path.stem + DATA:
        del about["core:dataset"]
    listed = about.get("core:extensions")
    others = [entry for entry in listed if entry != _EXTENSION] if isinstance(listed, list) else []
    return about | {"core:extensions": [*others, _EXTENSION]}
