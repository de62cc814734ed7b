# SPDX-License-Identifier: GPL-3.0-or-later
"""A progress bar on standard error."""

import contextlib
import importlib.util
import sys
from collections.abc import Callable, Iterator
from typing import Any, TextIO


@contextlib.contextmanager
def bar(wanted: bool, total: float | None, **style: Any) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount done. A log file gets a line every ten seconds."""
    if not wanted or importlib.util.find_spec("tqdm") is None:
        yield lambda done: None
        return
    from tqdm import tqdm

    pace = {"leave": False} if sys.stderr.isatty() else {"delay": 10, "mininterval": 10}
    with tqdm(total=total, miniters=0, **pace, **style) as meter:
        yield lambda done: meter.update(done - meter.n)


def say(line: str, stream: TextIO) -> None:
    """Print a line of results without tearing a bar."""
    if "tqdm" in sys.modules and sys.stderr.isatty():
        sys.modules["tqdm"].tqdm.write(line, stream)
    else:
        print(line, file=stream)
    stream.flush()
