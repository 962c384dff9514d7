"""Where the analyses find the public data, and where they put their figures."""

import os
from pathlib import Path


def shared(*parts: str) -> Path:
    """A path under the folder that holds data/, reference/ and benchmark/."""
    folder = os.environ.get("RTSS_REFERENCE_DIR")
    if not folder:
        raise SystemExit("Set RTSS_REFERENCE_DIR to the folder that holds data/, reference/ and benchmark/.")
    return Path(folder).joinpath(*parts)


def output(name: str) -> Path:
    """A path in analysis/output/, which git ignores."""
    folder = Path(__file__).parent / "output"
    folder.mkdir(exist_ok=True)
    return folder / name
