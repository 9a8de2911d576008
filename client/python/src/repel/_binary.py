"""Finds the repel command."""

from __future__ import annotations

import csv
import os
import shutil
from pathlib import Path, PurePosixPath

_NAME = "repel.exe" if os.name == "nt" else "repel"


def find_binary() -> str | None:
    """Returns the command that was installed with this package, or else the one on the path."""
    return _bundled() or shutil.which(_NAME)


def _bundled() -> str | None:
    """Asks the installer's record, since the environment's scripts need not be on the path."""
    from importlib import metadata  # slow to import, and most clients never need it

    try:
        package = metadata.distribution("repel")
    except metadata.PackageNotFoundError:
        return None
    for row in csv.reader((package.read_text("RECORD") or "").splitlines()):
        if row and PurePosixPath(row[0]).name == _NAME:
            # pip install --target moves the scripts to bin, and does not correct the record.
            for place in (f"bin/{_NAME}", row[0]):
                path = Path(str(package.locate_file(place)))
                if path.is_file():
                    return str(path.resolve())
    return None
