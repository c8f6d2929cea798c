"""Files as text: the one place that decodes them, and the one that writes them safely."""

import codecs
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from trueway.algorithms import InputError, TruewayError

MOST_BYTES = 256 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text, whatever saved it, with every line ending in a newline character alone."""
    try:
        with path.open("rb") as file:
            too_big = os.fstat(file.fileno()).st_size > MOST_BYTES
            data = b"" if too_big else file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_big or len(data) > MOST_BYTES:
        raise InputError(
            f"{path} is over {MOST_BYTES >> 20} MB, far more than a scan needs. "
            "Average it onto the stops first."
        )
    try:
        text = _decoded(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is cut off or damaged at byte {error.start}. Save or copy it again."
        ) from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as CSV, or as plain text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff")


def _decoded(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:200]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if len(head) > 3 and head[start::2].count(0) > 0.4 * len(head):
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Digits, and in all Windows code pages µ, are the same whichever one it was.
        return data.decode("cp1252", errors="replace")


def write_whole(path: Path, content: str | bytes, mode: int = 0o644) -> None:
    """After a crash or a full disk, `path` holds the old content or the new, never a part."""
    data = content.encode() if isinstance(content, str) else content
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
            return
        handle, name = tempfile.mkstemp(dir=path.parent, prefix=".", suffix=".part")
        try:
            with os.fdopen(handle, "wb") as file:
                os.fchmod(handle, path.stat().st_mode if path.exists() else mode)
                file.write(data)
                file.flush()
                os.fsync(handle)
            Path(name).replace(path)
            _sync_folder(path.parent)
        finally:
            Path(name).unlink(missing_ok=True)
    except OSError as error:
        raise TruewayError(
            f"Cannot write {path}: {error.strerror}. Check the folder, its permissions and its space."
        ) from None


def _sync_folder(folder: Path) -> None:
    """A new name is durable only once its folder is. Some file systems cannot do that."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
