"""Files as text: the one place that decodes them, and the one that writes them safely."""

import codecs
import os
import re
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


_STRING_OR_COMMENT = re.compile(r"""#.*|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?""")
# Western words have an accent here and there. Other scripts, read as Western, are runs and signs.
_GARBLED = re.compile(
    r"[^\0-~]{3}|(?<![a-zA-Z])[^\0-~]{2}(?![a-zA-Z])|[^\0-~À-ÿŠšŽžŒœµ°±²³§·–—’“”„€\xa0]"
)


def read_text(path: Path, *, has_names: bool = False) -> str:
    """`has_names` is for TOML, whose quoted text must not be garbled by a guess at its code page."""
    data = read_bytes(path)
    text = text_of(path, data)
    if has_names and _decoded(data)[1]:
        for quoted in _STRING_OR_COMMENT.finditer(text):
            words = re.sub("(?:ƒÊ|¦Ì)(?=m|rad)", "µ", quoted[0])
            if not words.startswith("#") and _GARBLED.search(words):
                raise InputError(
                    f"{path}, line {text.count(chr(10), 0, quoted.start()) + 1} has text in a code "
                    "page that the file does not name. Save it as UTF-8."
                )
    return text


def readable(name: str) -> str:
    """A file's name that can be written anywhere, whatever its bytes and the locale."""
    return _decoded(name.encode(errors="surrogateescape"))[0]


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            too_big = size > MOST_BYTES
            # A pipe has no size. Asking for the most would set that much memory aside.
            data = b"" if too_big else file.read(size or MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_big or len(data) > MOST_BYTES:
        raise InputError(
            f"{path} is over {MOST_BYTES >> 20} MB, far more than a scan needs. "
            "Average it onto the stops first."
        )
    return data


def text_of(path: Path, data: bytes) -> str:
    """The text, whatever saved it, with every line ending in a newline character alone."""
    try:
        text = _decoded(data)[0]
    except UnicodeDecodeError as error:
        if not data.startswith(tuple(mark for mark, _ in _MARKS)):
            raise _not_text(path) from None
        raise InputError(
            f"{path} is cut off or damaged at byte {error.start}. Save or copy it again."
        ) from None
    if "\0" in text:
        raise _not_text(path)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff")


def _not_text(path: Path) -> InputError:
    return InputError(f"{path} is not a text file. Save it as CSV, or as plain text.")


def _decoded(data: bytes) -> tuple[str, bool]:
    """The text, and whether its code page is a guess."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding), False
    head = data[:200]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if len(head) > 3 and head[start::2].count(0) > 0.4 * len(head):
            return data.decode(encoding), False
    try:
        return data.decode("utf-8"), False
    except UnicodeDecodeError:
        # Digits, and in all Windows code pages µ, are the same whichever one it was.
        return data.decode("cp1252", errors="replace"), True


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
            sync_folder(path.parent)
        finally:
            Path(name).unlink(missing_ok=True)
    except OSError as error:
        raise TruewayError(
            f"Cannot write {path}: {error.strerror}. Check the folder, its permissions and its space."
        ) from None


def move_into_place(whole: Path, path: Path) -> None:
    """Once this returns, a power cut takes neither the content nor the name."""
    with whole.open("rb") as file:
        os.fsync(file.fileno())
    whole.replace(path)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """A new name is durable only once its folder is. Some file systems cannot do that."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
