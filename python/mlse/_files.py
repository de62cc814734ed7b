# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads files within a limit, and writes them so that a failure loses nothing."""

import contextlib
import io
import itertools
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

PathLike = str | os.PathLike[str]


def read_limited(path: PathLike, mebibytes: int, what: str) -> bytes:
    """Return a file that should hold `what`. A larger one is refused without being read whole."""
    with open(path, "rb") as stream:
        raw = stream.read((mebibytes << 20) + 1)
    if len(raw) > mebibytes << 20:
        raise ValueError(f"{path} is over {mebibytes} MiB, too large for {what}")
    return raw


def read_document(
    path: PathLike, mebibytes: int, what: str, mark: str, version: int
) -> dict[str, Any]:
    """Return the rest of a JSON file of ours, which has this "format" and "version"."""
    raw = read_limited(path, mebibytes, f"a {what} file")
    try:
        document = json.loads(raw, object_pairs_hook=_without_repeats)
        if not isinstance(document, dict) or document.pop("format", None) != mark:
            raise ValueError(f'it must hold "format": "{mark}"')
        if (found := document.pop("version", None)) != version:
            raise ValueError(f"it has version {found!r:.40}, and this release reads {version}")
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not a {what} file: it is not JSON ({error})") from error
    except ValueError as error:
        raise ValueError(f"{path} cannot be read as a {what} file: {error}") from error
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f'it holds "{key:.40}" twice')
        entries[key] = value
    return entries


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse, before any work, an output that cannot be written or that is another file in use."""
    taken = {identity(path): "an input" for path in inputs if path and os.path.exists(path)}
    for path in (Path(name) for name in outputs if name is not None):
        folder = path.resolve().parent
        if path.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder")
        if not folder.is_dir():
            raise ValueError(f"cannot write {path}: there is no folder {path.parent}")
        if is_stream(path):
            continue
        if identity(path) in taken:
            raise ValueError(f"cannot write {path}: it is also {taken[identity(path)]}")
        # The mode counts for root too, whom the system lets write anything.
        if path.exists() and not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
            raise ValueError(f"cannot write {path}: it is read-only")
        if not os.access(folder, os.W_OK):
            raise ValueError(f"cannot write {path}: its folder is read-only")
        taken[identity(path)] = "another output"


def identity(path: PathLike) -> object:
    """Equal for two names of one file, links included."""
    if not os.path.exists(path):
        return os.path.realpath(path)
    status = os.stat(path)
    return status.st_dev, status.st_ino


def is_stream(path: PathLike) -> bool:
    """A device, a pipe or an open descriptor is written where it is."""
    descriptor = re.fullmatch(r"/dev/std(out|err)|/(dev|proc/self)/fd/\d+", os.path.abspath(path))
    return bool(descriptor) or (os.path.exists(path) and not os.path.isfile(path))


@contextlib.contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """The system's error for a full disk does not say which file was being written."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or os.fspath(path)
        raise


class _NamedFile(io.FileIO):
    def write(self, data: Any) -> int:
        with naming(self.name):
            return super().write(data)


class Draft:
    """An output under a temporary name, until `commit` or `keep`. `close` removes what is left."""

    def __init__(self, path: PathLike, mode: str = "wb") -> None:
        check_outputs([path], [])
        self.path, self._target = Path(path), Path(path).resolve()
        self._temporary: Path | None = None
        file = os.open(path, os.O_WRONLY | os.O_APPEND) if is_stream(path) else self._create()
        self.stream: IO[Any] = io.BufferedWriter(_NamedFile(path, "w", opener=lambda *_: file))
        if "b" not in mode:
            self.stream = io.TextIOWrapper(self.stream, encoding="utf-8", newline="")

    @property
    def replaces(self) -> bool:
        return bool(self._temporary) and self._target.exists()

    def flush(self) -> None:
        """Put all that was written on the disk, which may turn out to be full."""
        with naming(self.path):
            self.stream.flush()
            if self._temporary:
                os.fsync(self.stream.fileno())

    def commit(self) -> None:
        """Take the name, in place of any file that has it."""
        self.flush()
        if self._temporary:
            self._temporary.replace(self._target)

    def keep(self) -> Path:
        """Take the name if it is free, or else a free one beside it. Return that."""
        with contextlib.suppress(OSError):
            self.flush()
        if not self._temporary:
            return self.path
        stem, suffix = self.path.stem[:60], self.path.suffix[:20]
        tags = itertools.chain([""], map(str, itertools.count(2)))
        others = (self.path.with_name(f"{stem}.partial{tag}{suffix}") for tag in tags)
        free = next(path for path in itertools.chain([self.path], others) if not path.exists())
        shutil.move(self._temporary, free.resolve())
        return free

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self.stream.close()
        if self._temporary:
            self._temporary.unlink(missing_ok=True)

    def _create(self) -> int:
        """The file is never open to more users than the one that it may replace."""
        old = self._target.stat() if self._target.exists() else None
        name = f"{self._target.name[:50]}.{os.urandom(4).hex()}.partial"
        self._temporary = self._target.with_name(name)
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
        try:
            file = os.open(self._temporary, flags, 0o600 if old else 0o666)
        except OSError as error:
            error.filename = str(self.path)
            raise
        if old:
            for owner in ((-1, old.st_gid), (old.st_uid, -1)):
                with contextlib.suppress(OSError):  # Only root can give a file away.
                    os.fchown(file, *owner)
            with contextlib.suppress(OSError):  # Some file systems have no modes.
                shutil.copystat(self._target, self._temporary)
                os.utime(self._temporary)
        return file


@contextlib.contextmanager
def whole_file(path: PathLike, mode: str = "wb") -> Iterator[IO[Any]]:
    """Open a file that takes the name `path` when the block ends, or is removed if it fails."""
    with contextlib.closing(Draft(path, mode)) as draft, naming(path):
        yield draft.stream
        draft.commit()
