"""A user's file as bytes or text, whatever program saved it."""

import codecs
import re
from pathlib import Path

from windbid.errors import Fault, InputError

MAX_FILE_MB = 200
MAX_CELLS = 20_000_000
MAX_DEPTH = 32
MAX_PATH_LETTERS = 1000
_WAY_OUT = (
    "Keep only the columns and days that you need, or split a history into files and name them with a glob"
)

# UTF-32's marks come first because one of them begins with a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WINDOWS_LETTERS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def check_size(size_bytes: int, name: str, *, is_whole: bool = True) -> None:
    """Refuse data that would not fit in memory once it is parsed."""
    if size_bytes > MAX_FILE_MB * 1e6:
        size = f"holds {size_bytes / 1e6:,.0f} MB," if is_whole else "is"
        raise InputError(Fault(name, f"{size} above the limit of {MAX_FILE_MB} MB a file. {_WAY_OUT}"))


def check_cells(cells: int, name: str) -> None:
    """A small file can still make a huge table: short cells, or one very long row."""
    if cells > MAX_CELLS:
        raise too_many_cells(name)


def too_many_cells(name: str) -> InputError:
    return InputError(Fault(name, f"is above the limit of {MAX_CELLS:,} cells a file. {_WAY_OUT}"))


def too_deep(name: str) -> InputError:
    message = f"is nested beyond the limit of {MAX_DEPTH} levels, or of {MAX_PATH_LETTERS:,} letters a path"
    return InputError(Fault(name, message))


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(Fault(str(path), "is a folder, not a file"))
        check_size(path.stat().st_size, str(path))
        with path.open("rb") as stream:
            # A pipe has no size to check beforehand.
            data = stream.read() if path.is_file() else stream.read(MAX_FILE_MB * 10**6 + 1)
    except FileNotFoundError:
        raise InputError(Fault(str(path), "no such file")) from None
    except OSError as error:
        raise InputError(Fault(str(path), f"cannot be read: {error.strerror}")) from None
    check_size(len(data), str(path), is_whole=False)
    return data


def decode(data: bytes, name: str) -> tuple[str, str]:
    """The text, with `\\n` line ends, and the name of its encoding."""
    for encoding in _possible_encodings(data):
        try:
            text = _mostly_utf8(data) if encoding == "cp1252" else data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text and not re.search("[\x01-\x08]", text[:1000]):
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), encoding
    raise InputError(Fault(name, "is not a text file, or is damaged. Save it again as UTF-8"))


def read_text(path: Path) -> str:
    """A file of settings, without what copying it from a web page adds: a code fence, no-break spaces."""
    text = decode(read_bytes(path), str(path))[0]
    text = re.sub(r"\A```\w*$|^```\s*\Z", "", text, flags=re.MULTILINE)
    return re.sub(r""""[^"\n]*"|'[^'\n]*'|\xa0""", lambda part: " " if part[0] == "\xa0" else part[0], text)


def _mostly_utf8(data: bytes) -> str:
    """Each byte that is not UTF-8 is read as Windows writes it, so a file edited in both survives."""
    return data.decode("utf-8", "surrogateescape").translate(_WINDOWS_LETTERS)


def _possible_encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return (encoding,)
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = data[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return (encoding,)
    return ("utf-8", "cp1252")
