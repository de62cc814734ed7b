# SPDX-License-Identifier: GPL-3.0-or-later
"""`python3 -m gnuradio.mlse` is the `gr-mlse` command."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())
