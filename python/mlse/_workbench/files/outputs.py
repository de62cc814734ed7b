# SPDX-License-Identifier: GPL-3.0-or-later
"""Output files that never replace an input, and that get their name only once they are whole."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

PathLike = str | os.PathLike[str]


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse, before any work, an output that cannot be written or that is another file in use."""
    taken = {_identity(Path(path)): "an input" for path in inputs if path is not None}
    for path in (Path(name) for name in outputs if name is not None):
        if path.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder")
        if not path.resolve().parent.is_dir():
            raise ValueError(f"cannot write {path}: there is no folder {path.parent}")
        if _is_device(path):
            continue
        if _identity(path) in taken:
            raise ValueError(f"cannot write {path}: it is also {taken[_identity(path)]}")
        taken[_identity(path)] = "another output"


@contextlib.contextmanager
def whole_file(path: PathLike, mode: str = "wb") -> Iterator[IO[Any]]:
    """Open a file that takes the name `path` when the block ends, or is removed if it fails."""
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    if _is_device(Path(path)):
        with open(path, mode, **text) as stream:
            yield stream
        return
    target = Path(path).resolve()
    partial = target.with_name(f"{target.name}.{os.getpid()}.partial")
    try:
        with open(partial, mode, **text) as stream:
            yield stream
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _is_device(path: Path) -> bool:
    return path.exists() and not path.is_file()


def _identity(path: Path) -> object:
    """Equal for two names of one file, links included."""
    if not path.exists():
        return path.resolve()
    status = path.stat()
    return status.st_dev, status.st_ino
