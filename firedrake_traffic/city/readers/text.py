"""Read a file's bytes or text, however it was saved."""

from __future__ import annotations

import codecs
import warnings
from os import PathLike
from pathlib import Path

from firedrake_traffic.errors import InputError, TrafficWarning

MAX_FILE_BYTES = 2**30

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def check_size(name: object, size: int, limit: int = MAX_FILE_BYTES) -> None:
    """Refuse data that is too large to read."""
    if size > limit:
        raise InputError(
            f"{name} holds {size / 2**20:,.0f} MiB, and the limit is {limit / 2**20:,.0f} MiB. "
            "Cut it down to what the city needs."
        )


def check_file(file: str | PathLike[str], limit: int = MAX_FILE_BYTES) -> Path:
    """The path of a file that exists, is not empty and has at most ``limit`` bytes."""
    path = Path(file)
    try:
        size = path.stat().st_size
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{file} does not exist. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{file} cannot be read: {error}.") from None
    if not path.is_file():
        raise InputError(f"{file} is not a file. If it is a folder, name the file in it.")
    if size == 0:
        raise InputError(f"{file} is empty.")
    check_size(file, size, limit)
    return path


def read_bytes(file: str | PathLike[str], limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        return check_file(file, limit).read_bytes()
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from None


def read_text(file: str | PathLike[str], limit: int = MAX_FILE_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain newlines."""
    return decode(read_bytes(file, limit), file)


def decode(data: bytes, name: object) -> str:
    """Text from the bytes of the file called ``name``."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if not encoding.startswith("utf-8"):
            raise InputError(f"{name} is not text, or is cut short. Save it as UTF-8.") from None
        text = _decode_legacy(data, name)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _decode_legacy(data: bytes, name: object) -> str:
    """Text that is not sound UTF-8: it has a stray byte, or is in a code page."""
    text = data.decode("utf-8-sig", errors="replace")
    assumed = "with its faulty bytes replaced"
    if 2 * text.count("\ufffd") >= len(text) - len(text.encode("ascii", errors="ignore")):
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        assumed = "as Windows-1252"
    if "\0" not in text:
        warnings.warn(
            f"{name} is not UTF-8, so it was read {assumed}. "
            "If names look wrong, save it as UTF-8.",
            TrafficWarning,
            stacklevel=3,
        )
    return text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero half of each Latin character.
    start = data[:400]
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    if start[0::2].count(0) > len(start) / 4:
        return "utf-16-be"
    return "utf-8"
