# SPDX-License-Identifier: GPL-3.0-or-later
"""Joins the messages of frames into a file, and finds what is missing from it."""

import contextlib
import errno
import sqlite3
from collections.abc import Callable, Iterator

from ..framing import Framing

Write = Callable[[bytes], object]
_MOST_NAMED = 20


class Arrivals:
    """Writes messages as they come. Their counter, if they have one, shows repeats and gaps.

    After `finish`, `faults` says why the output may not be one whole file.
    """

    def __init__(self, framing: Framing, write: Write) -> None:
        self.missing: list[range] = []
        self.faults: list[str] = []
        self.notes: list[str] = []
        self.transfers = 0
        self._counter, self._write = framing.counter, write
        self._first = self._next = framing.counter.value if framing.counter else 0
        self._latest: tuple[int, bytes] | None = None
        self._failures = 0

    def add(self, data: bytes, choices: dict[str, str | int]) -> None:
        self.transfers = self.transfers or 1
        if (number := self._number(choices)) is not None:
            if self._latest == (number, data):
                return
            if number > self._next:
                self.missing.append(range(self._next, number))
            self.transfers += number < self._next
            self._latest, self._next, self._failures = (number, data), number + 1, 0
        self._write(data)

    def lose(self, choices: dict[str, str | int]) -> None:
        """Note a frame that failed. The counter of the next good one says whether it is missed."""
        self._failures += 1

    def finish(self) -> None:
        self._name_missing()
        if self._failures:
            where = " after the last good one" if self._counter else ""
            self.faults.append(f"frames that failed{where}, and are left out: {self._failures}")
        if self.transfers > 1:
            self.faults.append(
                f"the counter went back, so the output joins {self.transfers} transfers"
            )

    def close(self) -> None:
        self._latest = None

    def _number(self, choices: dict[str, str | int]) -> int | None:
        """A counter wraps, so this takes the number nearest to the one that is due."""
        if self._counter is None or self._counter.name not in choices:
            return None
        size = 1 << self._counter.width
        step = (int(choices[self._counter.name]) - self._next + size // 2) % size - size // 2
        return self._next + step + size * (self._next + step < self._first)

    def _name_missing(self) -> None:
        spans = [f"{s[0]} to {s[-1]}" if len(s) > 1 else f"{s[0]}" for s in self.missing]
        if spans:
            rest = ", and more" * (len(spans) > _MOST_NAMED)
            count = sum(map(len, self.missing))
            self.faults.append(f"missing packets ({count}): {', '.join(spans[:_MOST_NAMED])}{rest}")


class Transfers(Arrivals):
    """Writes one file's packets in their order, once each. They wait in a database on the disk.

    A pass is a series of packets with rising numbers. It belongs to the transfer before it, unless
    it contradicts that. So a second file's packets do not fill the holes of the first.
    """

    def __init__(self, framing: Framing, write: Write, wanted: int | None) -> None:
        super().__init__(framing, write)
        self._wanted, self._unwritten, self._highest_lost = wanted, self._first, -1
        self._in_file, self._more = False, True
        #: Of each transfer: its highest number, the lowest with no `more`, and whether any has it.
        self._shapes: list[tuple[int, int | None, bool]] = []
        self._store = sqlite3.connect("")
        self._store.executescript(
            "CREATE TABLE pass (number INTEGER PRIMARY KEY, more, data);"
            "CREATE TABLE kept (transfer, number, more, data, PRIMARY KEY (transfer, number));"
        )

    def add(self, data: bytes, choices: dict[str, str | int]) -> None:
        number, more = self._number(choices), bool(choices.get("more"))
        if number is None:
            self._write(data)
            return
        with _disk_errors():
            if number < self._next or (not self._more and (more or self._in_file)):
                self._end_pass()
            self._store.execute("INSERT INTO pass VALUES (?, ?, ?)", (number, more, data))
        self._next, self._more, self._in_file = number + 1, more, self._in_file or more
        if number == self._unwritten and not self._shapes and self._wanted in (None, 1):
            self._unwritten += 1
            self._write(data)

    def lose(self, choices: dict[str, str | int]) -> None:
        if (number := self._number(choices)) is not None:
            self._highest_lost = max(self._highest_lost, number)

    def finish(self) -> None:
        with _disk_errors():
            self._end_pass()
            self.transfers, wanted = len(self._shapes), self._wanted or 1
            if not self._shapes:
                return
            if wanted > self.transfers:
                raise ValueError(f"there is no transfer {wanted}: the capture has {self.transfers}")
            rest = "SELECT number, data FROM kept WHERE transfer = ? AND number >= ? ORDER BY 1"
            for number, data in self._store.execute(rest, (wanted, self._unwritten)):
                self._skip_to(number)
                self._write(data)
        highest, end, is_file = self._shapes[wanted - 1]
        if not is_file and self.transfers == 1:
            self._skip_to(self._highest_lost + 1)
        self._name_missing()
        if end is None:
            self.faults.append(f"the end is missing: all packets after {highest}")
        elif end < highest:
            self.notes.append("no packet is marked as part of a file; their messages are joined")
        if self.transfers > 1 and self._wanted is None:
            self.faults.append(
                f"the capture holds {self.transfers} different transfers, and only the first is "
                "written; choose with --transfer"
            )

    def close(self) -> None:
        self._store.close()

    def _skip_to(self, number: int) -> None:
        if number > self._unwritten:
            self.missing.append(range(self._unwritten, number))
        self._unwritten = number + 1

    def _end_pass(self) -> None:
        ask = self._store.execute
        shape = ask(
            "SELECT max(number), min(CASE WHEN NOT more THEN number END), max(more) FROM pass"
        ).fetchone()
        if shape[0] is None:
            return
        if joined := self._joined(*shape):
            self._shapes[-1] = joined
        else:
            self._shapes.append(shape)
        ask("INSERT OR IGNORE INTO kept SELECT ?, * FROM pass", (len(self._shapes),))
        ask("DELETE FROM pass")
        self._in_file = False

    def _joined(
        self, highest: int, end: int | None, is_file: bool
    ) -> tuple[int, int | None, bool] | None:
        """Return the latest transfer's shape with this pass in it, if they agree."""
        if not self._shapes:
            return None
        before = self._shapes[-1]
        highest, is_file = max(highest, before[0]), is_file or before[2]
        end = min((each for each in (end, before[1]) if each is not None), default=None)
        differs = self._store.execute(
            "SELECT 1 FROM pass CROSS JOIN kept ON transfer = ? AND kept.number = pass.number "
            "WHERE kept.data != pass.data OR kept.more != pass.more",
            (len(self._shapes),),
        ).fetchone()
        past_end = is_file and end is not None and end < highest
        return None if differs or past_end else (highest, end, is_file)


@contextlib.contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        cause = f"cannot hold packets in the temporary folder, which TMPDIR names: {error}"
        raise OSError(errno.EIO, cause) from error
