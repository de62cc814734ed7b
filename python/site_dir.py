"""Print where Python packages go under an install prefix, relative to that prefix."""

import site
import sys
from pathlib import Path


def site_dir(prefix: Path) -> Path:
    """Prefer a folder that this interpreter already searches."""
    for folder in map(Path, site.getsitepackages()):
        if folder.is_relative_to(prefix / "lib"):
            return folder.relative_to(prefix)
    return Path(f"lib/python{sys.version_info.major}.{sys.version_info.minor}/site-packages")


if __name__ == "__main__":
    print(site_dir(Path(sys.argv[1])))
