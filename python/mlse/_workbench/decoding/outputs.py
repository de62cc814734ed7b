# SPDX-License-Identifier: GPL-3.0-or-later
"""The files of one run, which replace older ones only together, and only if it succeeds."""

import contextlib
import os
from typing import IO, Any

from ..._files import Draft, PathLike, is_stream
from ..files.samples import warn
from .tuner import Array


class Outputs:
    """`data` is a file's name or a stream."""

    def __init__(self, data: PathLike | IO[bytes] | None, files: contextlib.ExitStack) -> None:
        self._target, self._files = data, files
        self._drafts: dict[str, Draft] = {}

    def open(self, what: str, path: PathLike, mode: str = "wb") -> IO[Any]:
        """`what` is "data", "annotations" or "plot"."""
        if what not in self._drafts:
            self._drafts[what] = self._files.enter_context(contextlib.closing(Draft(path, mode)))
        return self._drafts[what].stream

    def write(self, items: Array) -> None:
        """The file is made with the first item, so that a run which finds nothing leaves none."""
        if len(items) and (target := self._target) is not None:
            stream = self.open("data", target) if isinstance(target, str | os.PathLike) else target
            stream.write(items.tobytes())
            stream.flush()

    def commit(self) -> None:
        for draft in self._drafts.values():
            draft.flush()
        while self._drafts:
            self._drafts.popitem()[1].commit()

    def keep(self, what: str, beside: bool, news: str = "") -> None:
        """Save one output of a run that failed, if its name is free or else perhaps `beside` it."""
        if not (draft := self._drafts.pop(what, None)):
            return
        if draft.replaces and not beside:
            lost = f"{news} is discarded; " if news else ""
            return warn(f"{lost}{draft.path} is left as it was")
        kept = draft.keep()
        if kept != draft.path:
            warn(f"{news or f'the {what}'} is in {kept}; {draft.path} is left as it was")
        elif news and not is_stream(kept):
            warn(f"{news} is in {kept}")
