"""Changing somebody else's files: showing it first, keeping a backup, and taking it back."""

import difflib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from trueway.algorithms import InputError, TruewayError

from .text import read_bytes, write_whole

_LIST = "files.json"


def _lines(data: bytes) -> list[bytes]:
    return data.splitlines(keepends=True)


def differences(changes: Mapping[Path, bytes]) -> Iterator[str]:
    for path, new in changes.items():
        name = os.fsencode(path)
        lines = difflib.diff_bytes(
            difflib.unified_diff, _lines(read_bytes(path)), _lines(new), name, name, n=1
        )
        yield from (line.decode(errors="replace").rstrip() for line in lines)


def _steps(folder: Path) -> list[Path]:
    numbered = (one.parent for one in folder.glob(f"*/{_LIST}") if one.parent.name.isdigit())
    return sorted(numbered, key=lambda step: int(step.name))


def make(changes: Mapping[Path, bytes], others: Mapping[Path, bytes], backups: Path) -> Path:
    """Return the backup's folder. `undo` takes back the `changes`, and leaves the `others`."""
    taken = [int(one.name) for one in backups.glob("*") if one.name.isdigit()]
    step = backups / str(max(taken, default=0) + 1)
    existing = [path for path in (*changes, *others) if path.exists()]
    for number, path in enumerate(existing):
        _write(step / f"{number}-before-{path.name}", read_bytes(path))
        if path in changes:
            _write(step / f"{number}-after-{path.name}", changes[path])
    if changes:
        _write(step / _LIST, json.dumps([os.path.relpath(p, backups) for p in changes]).encode())
    # The ini file comes last, as it is what brings the rest into use.
    for path, data in reversed([*changes.items(), *others.items()]):
        _write(path, data)
    return step


def undoing(backups: Path) -> tuple[Path, dict[Path, bytes]]:
    """The last step, and its files without it. Whatever else has been edited in them since is kept."""
    if not (steps := _steps(backups)):
        raise InputError(f"There is nothing to undo: {backups} holds no change that is in force.")
    step, changes = steps[-1], {}
    for number, name in enumerate(json.loads(read_bytes(step / _LIST))):
        path = (backups / name).resolve()
        before, after = (step / f"{number}-{when}-{path.name}" for when in ("before", "after"))
        now = read_bytes(path)
        if now != (old := read_bytes(before)):
            if (merged := _without(_lines(old), _lines(read_bytes(after)), _lines(now))) is None:
                raise InputError(
                    f"The lines that were added to {path} have been edited since, so nothing was "
                    f"undone. Take them out by hand; {before} is the file as it was."
                )
            changes[path] = merged
    return step, changes


def undo(step: Path, changes: Mapping[Path, bytes]) -> None:
    for path, data in changes.items():
        _write(path, data)
    (step / _LIST).rename(step / f"undone-{_LIST}")


def _without(before: list[bytes], after: list[bytes], now: list[bytes]) -> bytes | None:
    blocks = difflib.SequenceMatcher(None, after, now, autojunk=False).get_matching_blocks()
    place = {a + n: b + n for a, b, size in blocks for n in range(size)}
    pieces = list(now)
    edits = difflib.SequenceMatcher(None, before, after, autojunk=False).get_opcodes()
    for kind, old_from, old_to, new_from, new_to in edits:
        if kind != "equal":
            added = range(new_from, new_to)
            if not added or not all(n in place for n in added):
                return None
            for n in added:
                pieces[place[n]] = b"".join(before[old_from:old_to]) if n == new_from else b""
    return b"".join(pieces)


def _write(path: Path, data: bytes) -> None:
    """Under sudo, each file stays its owner's, and a new one becomes its folder's."""
    missing = [one for one in (path, *path.parents) if not one.exists()]
    owner = (missing[-1].parent if missing else path).stat()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise TruewayError(
            f"Cannot make {path.parent}: {error.strerror}. Run this as LinuxCNC's user."
        ) from None
    write_whole(path, data)
    for one in missing or [path]:
        with suppress(OSError):
            os.chown(one, owner.st_uid, owner.st_gid)
