"""The one rule of writing: only tsdsl's own work is replaced, and the one before is kept.

All of a write happens or none, so that a crash leaves the old files or the new ones.
"""

from __future__ import annotations

import errno
import itertools
import os
import shutil
import stat
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from tsdsl.diagnostics import fault
from tsdsl.paths import nearby, notes


def require_own(target: Path, own: object, what: str, help: str) -> None:
    """Refuse to replace what exists, unless tsdsl wrote it."""
    if not own and target.exists():
        raise fault("TS601", f"{target} exists and is not {what}, so it is left alone", help)


def before(target: Path) -> Path:
    """Where the one before is kept, until the next replacement. No glob finds it."""
    return target.with_name(f".{target.name}.before")


def alternatives(place: Path) -> Iterator[Path]:
    """The place, then `PLACE-2`, `PLACE-3` and so on."""
    yield place
    yield from (place.with_name(f"{place.name}-{i}") for i in itertools.count(2))


def free_previous(target: Path) -> Path:
    """Where something is kept for good: `TARGET.previous`, or its first free alternative."""
    target = target.resolve() if target.is_symlink() or target.name in ("", "..") else target
    places = alternatives(target.with_name(f"{target.name}.previous"))
    return next(place for place in places if not os.path.lexists(place))


def check_file(file: Path, text: str) -> None:
    """A page or a table is tsdsl's own if it has the first two lines of `text`, which say so."""
    opening, own = "\n".join(text.split("\n", 2)[:2]), False
    if file.is_file():
        with file.open(encoding="utf-8", errors="replace") as handle:
            own = handle.read(len(opening)) == opening
    require_own(file, own, "one that tsdsl wrote for this purpose", "name another file")


def write_file(file: Path, text: str) -> None:
    check_file(file, text)
    replace_file(file, text.encode())


def replace_file(file: Path, content: bytes, keep_as: Path | None = None) -> None:
    """For a file that has passed `require_own`."""
    file = file.resolve()
    if not file.exists():
        write_files({file: content})
    elif (earlier := file.read_bytes()) != content:
        kept = keep_as or before(file)
        kept.unlink(missing_ok=True)  # a link there must not be followed
        write_files({kept: earlier, file: content}, like=file)
        say_kept(kept)


def replace_folder(
    folder: Path,
    files: Mapping[str, bytes],
    own: Collection[str],
    keep_as: Path | None = None,
    in_place: bool = False,
) -> None:
    """`files` take the place of those named in `own`. Whatever else the folder holds stays."""
    folder = folder.resolve()
    if current(folder) != folder:
        set_aside(folder).rename(folder)
    for name in files:
        file = folder / name
        help = "move it, or choose another folder"
        require_own(file, name in own and file.resolve() == file, "tsdsl's own", help)
    # Only what is really there: a manifest may list anything.
    earlier = [f for f in folder.rglob("*") if f.relative_to(folder).as_posix() in own]
    kept = (keep_as.resolve() if keep_as else before(folder)) if earlier else None
    if in_place or Path.cwd().is_relative_to(folder):  # a shell would follow a renamed folder
        if kept:
            with _replacing(kept) as copy:
                carry_over(folder, copy, ())
        write_files({folder / name: content for name, content in files.items()})
        for file in set(earlier) - {folder / name for name in files}:
            file.unlink()
    else:
        with _replacing(folder, kept) as fresh:
            for name, content in files.items():
                (fresh / name).parent.mkdir(exist_ok=True)
                (fresh / name).write_bytes(content)
                sync(fresh / name)
            if folder.exists():
                carry_over(folder, fresh, earlier)
    if kept and not keep_as:
        say_kept(kept)


def say_kept(place: Path) -> None:
    notes.info("The one before is kept as %s", nearby(place))


def write_files(files: Mapping[Path, bytes], like: Path | None = None) -> None:
    """None is put in place until all are written. A failure leaves no new folder either.

    It replaces without asking. The files get the permissions of `like`.
    """
    targets = {file.resolve(): content for file, content in files.items()}
    partials = {file: file.with_name(f".{file.name}.{os.getpid()}") for file in targets}
    new_folders = {folder for file in targets for folder in file.parents if not folder.exists()}
    try:
        for file, content in targets.items():
            file.parent.mkdir(parents=True, exist_ok=True)
            partials[file].write_bytes(content)
            sync(partials[file])
            if like:
                shutil.copymode(like, partials[file])
        for file, partial in partials.items():
            partial.replace(file)
    except BaseException:
        for partial in partials.values():
            with suppress(OSError):
                partial.unlink()
        for folder in sorted(new_folders, reverse=True):
            with suppress(OSError):
                folder.rmdir()
        raise


def sync(file: Path) -> None:
    """Wait until a file is on the disk."""
    writable = file.stat().st_mode & stat.S_IWUSR
    if writable or os.name != "nt":  # Windows flushes only what it has open for writing
        with file.open("rb+" if writable else "rb") as handle:
            os.fsync(handle.fileno())


def remedy(error: OSError) -> str:
    """What the user can do about a failed write."""
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return "free some space" if full else "check the path and its permissions,"


@contextmanager
def writing(what: str, otherwise: str) -> Iterator[None]:
    """Turn a failure to write into a message, whose help ends with `otherwise`."""
    try:
        yield
    except OSError as error:
        message = f"cannot {what}: {error.strerror or error}"
        raise fault("TS602", message, f"{remedy(error)} or {otherwise}") from None


def set_aside(folder: Path) -> Path:
    """Where the old folder waits between the two renames that replace it."""
    return folder.with_name(f".{folder.name}.previous")


def current(folder: Path) -> Path:
    """The folder, or its old contents if a process died while it was being replaced."""
    with suppress(OSError):
        if not folder.exists() and (aside := set_aside(folder.absolute())).is_dir():
            return aside
    return folder


@contextmanager
def _replacing(folder: Path, keep_as: Path | None = None) -> Iterator[Path]:
    """Yield an empty folder, which takes the place of `folder` if the block ends well.

    The old one is then removed, or left under the name `keep_as`.
    """
    for_good = keep_as is not None and keep_as != before(folder)
    aside = keep_as if keep_as and for_good else set_aside(folder)
    folder.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=f".{folder.name}.", dir=folder.parent))
    try:
        fresh = scratch / "new"
        fresh.mkdir()
        yield fresh
        if folder.exists():
            _remove(set_aside(folder))
            folder.rename(aside)
        try:
            fresh.rename(folder)
        except BaseException:
            if aside.exists() and not folder.exists():
                aside.rename(folder)
            raise
        if keep_as and not for_good:
            _remove(keep_as)
            aside.rename(keep_as)
        _remove(set_aside(folder))
    finally:
        _remove(scratch)


def carry_over(old: Path, fresh: Path, leave: Collection[Path]) -> None:
    """Copy what `old` holds and `fresh` lacks, with its permissions, but not the paths in `leave`."""
    for source in old.iterdir():
        target = fresh / source.name
        if source in leave or target.is_file():
            continue
        if source.is_dir() and not source.is_symlink():
            shared = target.exists()
            target.mkdir(exist_ok=True)
            carry_over(source, target, leave)
            if not shared:
                shutil.copystat(source, target)
        elif not target.exists():
            _copy(source, target)


def _copy(source: Path, target: Path) -> None:
    if source.is_symlink():
        target.symlink_to(source.readlink())
        return
    try:
        shutil.copy2(source, target)
    except (PermissionError, shutil.SpecialFileError):  # what cannot be read can be linked
        target.hardlink_to(source)
    else:
        sync(target)


def _remove(folder: Path) -> None:
    """As far as that can be done, what is read-only included."""
    if folder.is_symlink():
        return folder.unlink()
    for parent, inner, files in os.walk(folder):
        for name in inner + files if os.name == "nt" else inner:
            if not Path(parent, name).is_symlink():
                with suppress(OSError):
                    Path(parent, name).chmod(stat.S_IRWXU)
    shutil.rmtree(folder, ignore_errors=True)
