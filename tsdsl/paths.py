"""Paths as they are shown to people, and as they are saved for another place to read."""

from __future__ import annotations

import logging
import os
import re
import shlex
import sys
from pathlib import Path

notes = logging.getLogger("tsdsl.files")  # what was read or kept; the command line prints it


def nearby(path: Path) -> Path:
    """From the working folder, if it lies below that."""
    here = Path.cwd().resolve()
    return path.relative_to(here) if path.is_relative_to(here) else path


def tidy(path: Path) -> Path:
    """Without detours such as `a/..`. One through a link leads elsewhere, and is followed."""
    if ".." not in path.parts:
        return path
    short = Path(os.path.normpath(path))
    return short if os.path.realpath(short) == os.path.realpath(path) else path.resolve()


def seen_from(folder: Path, path: Path) -> str:
    """The way from a folder to a path, with forward slashes; across drives, the whole path."""
    target = tidy(path.absolute())
    try:
        return Path(os.path.relpath(target, os.path.realpath(folder))).as_posix()
    except ValueError:
        return target.as_posix()


def quoted(argument: str | Path) -> str:
    """As it is typed in this system's shell."""
    text = str(argument)
    if sys.platform != "win32":
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w.:/\\-]+", text) else f'"{text}"'
