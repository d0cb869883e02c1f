"""Read a file's bytes or text, however it was saved."""

from __future__ import annotations

import bz2
import codecs
import gc
import gzip
import lzma
import re
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import IO, Any

from firedrake_traffic.errors import InputError, TrafficWarning

MAX_FILE_BYTES = 2**30

_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
#: The code pages of scripts other than Latin.
_CODE_PAGES = ["cp932", "cp949", "gb18030", "cp950", "cp1251", "cp1253", "cp1255", "cp1256"]

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@contextmanager
def no_collection() -> Iterator[None]:
    """A large file's rows would set off the garbage collector again and again, for nothing."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def check_size(name: object, size: int, limit: int = MAX_FILE_BYTES) -> None:
    """Refuse data that is too large to read."""
    if size > limit:
        raise InputError(
            f"{name} holds {size / 2**20:,.0f} MiB or more, and the limit is "
            f"{limit / 2**20:,.0f} MiB. Cut it down to what the city needs."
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


@contextmanager
def opened(file: str | PathLike[str], limit: int = MAX_FILE_BYTES) -> Iterator[IO[bytes]]:
    """The stream of a file's bytes, with any gzip, bzip2 or xz compression undone."""
    try:
        with check_file(file, limit).open("rb") as stream:
            start = stream.peek(8)
            undo = next((f for mark, f in _COMPRESSIONS.items() if re.match(mark, start)), None)
            yield undo(stream) if undo else stream
    except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
        cause = getattr(error, "strerror", None) or "it is damaged or cut short. Download it again"
        raise InputError(f"{file} cannot be read: {cause}.") from None


def read_bytes(file: str | PathLike[str], limit: int = MAX_FILE_BYTES) -> bytes:
    with opened(file, limit) as stream:
        return b"".join(chunks(stream, file, limit))


def chunks(stream: IO[bytes], name: object, limit: int = MAX_FILE_BYTES) -> Iterator[bytes]:
    """A stream in pieces, up to the limit: a small file may unpack to any size."""
    size = 0
    while chunk := stream.read(2**22):
        size += len(chunk)
        check_size(name, size, limit)
        yield chunk


def read_text(file: str | PathLike[str], limit: int = MAX_FILE_BYTES, name: str = "") -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with plain newlines."""
    return decode(read_bytes(file, limit), name or file)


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
    # Exports of fixed width pad their texts with NULs, but have no other such codes.
    if "\0" in text and re.search("[\x01-\x08]|^\0", text):
        raise InputError(f"{name} is not a text file. Save it as UTF-8 text.")
    text = text.replace("\0", "")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _decode_legacy(data: bytes, name: object) -> str:
    """Text that is not sound UTF-8: it has a stray byte, or is in a code page."""
    text = data.decode("utf-8-sig", errors="replace")
    assumed = "with its faulty bytes replaced"
    if 2 * text.count("\ufffd") >= len(text) - len(text.encode("ascii", errors="ignore")):
        page = code_page(data)
        text = data.removeprefix(codecs.BOM_UTF8).decode(page, errors="replace")
        assumed = f"as {page.replace('cp125', 'Windows-125')}"
    if "\0" not in text:
        warnings.warn(
            f"{name} is not UTF-8, so it was read {assumed}. "
            "If names look wrong, save it as UTF-8.",
            TrafficWarning,
            stacklevel=3,
        )
    return text


def code_page(data: bytes) -> str:
    """Latin text has an accent here and there. Other scripts have whole words beyond ASCII."""
    runs = re.findall(rb"[\x80-\xff][\x40-\xff]*", data[:1_000_000])
    sample = b" ".join(runs[:2000])
    if len(re.findall(rb"[\x80-\xff]{2}", sample)) <= len(runs[:2000]):
        return "cp1252"
    from charset_normalizer import from_bytes

    # Any bytes fit the rare characters of these pages, which real text hardly uses.
    cores = {"cp949": "euc_kr", "gb18030": "gb2312"}
    faults = {page: sample.decode(core, "replace").count("\ufffd") for page, core in cores.items()}
    pages = [page for page in _CODE_PAGES if faults.get(page, 0) < len(sample) / 20]
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else "cp1252"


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
