"""A file's bytes, unpacked and decoded, however it was saved."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import tomllib
import zipfile
import zlib
from pathlib import Path
from typing import Any

import charset_normalizer
import numpy as np
import pyarrow as pa

from jaxland.errors import InputError, some
from jaxland.tables import limits

ZIP_MARK = b"PK\x03\x04"
_UNPACKERS = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


def expanded(path: str | os.PathLike[str]) -> Path:
    """With ~ as the home folder. Unlike Path's method, this lets ~$sales.xlsx be."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Parse a TOML file in any common encoding and with any line ends."""
    name = Path(path).name
    text, _ = decode(read_bytes(path, limits.MAX_TOML_BYTES), name)
    try:
        return tomllib.loads(text.decode())
    except RecursionError:
        raise InputError(f"{name} nests its values too deeply. Flatten them.") from None
    except ValueError as error:
        lines = text.rstrip().count(b"\n") + 1
        cause = str(error).replace("end of document", f"line {lines}, the end")
        raise InputError(
            f"{name} is not valid TOML: {cause}. Correct that line: text needs straight quotes, "
            "a Windows path single quotes, and a number a decimal point."
        ) from None


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """The whole file, if it has at most `limit` bytes."""
    file = expanded(path)
    try:
        check_size(file.stat().st_size, limit, file.name)
        with file.open("rb") as stream:
            return stream.read() if file.is_file() else _drain(stream, limit, file.name)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def unpack(content: bytes, name: str) -> bytes:
    """Undo gzip, bzip2, xz, zstd or zip. Anything else, a workbook included, is unchanged."""
    try:
        for mark, opener in _UNPACKERS.items():
            if content.startswith(mark):
                with opener(io.BytesIO(content)) as stream:
                    content = _drain(stream, limits.MAX_BYTES, name)
        return _unzip(content, name) if content.startswith(ZIP_MARK) else content
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(f"{name} cannot be unpacked ({error}). Copy or export it again.") from None


def decode(content: bytes, name: str, encoding: str | None = None) -> tuple[bytes, str | None]:
    """The text as UTF-8 with plain line ends, and its code page if that had to be guessed."""
    marked = _marked_encoding(content) or encoding
    guessed = None if marked or _is_utf8(content) else _guess_code_page(content)
    if chosen := marked or guessed:
        try:
            content = content.decode(chosen, "replace" if guessed else "strict").encode()
        except UnicodeError as error:
            raise InputError(
                f"{name} is not {chosen} text ({error}). Save it as UTF-8, or, for a table, "
                "name its encoding with --encoding."
            ) from None
    if b"\0" in content:
        raise InputError(f"{name} holds binary data where text is expected. Export it again.")
    if b"\r" in content:
        content = _plain_line_ends(content)
    return content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a"), guessed


def _plain_line_ends(content: bytes) -> bytes:
    data = np.frombuffer(content, np.uint8)
    if (data.take(np.flatnonzero(data == ord("\r")) + 1, mode="clip") == ord("\n")).all():
        return content.replace(b"\r", b"")  # One byte is found far sooner than a pair.
    return content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def check_size(size: int, limit: int, name: str) -> None:
    if size > limit:
        raise InputError(f"{name} holds more than the limit of {limit:,} bytes. Cut it down.")


def _drain(stream: Any, limit: int, name: str) -> bytes:
    content = io.BytesIO()
    while block := stream.read(2**24):
        content.write(block)
        check_size(content.tell(), limit, name)
    return content.getvalue()


def _unzip(content: bytes, name: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), limits.MAX_BYTES, name)
        members = [m for m in archive.namelist() if not m.endswith("/") and "__MACOSX" not in m]
        if {"[Content_Types].xml", "mimetype"} & set(members):
            return content
        if len(members) != 1:
            raise InputError(
                f"{name} holds {len(members)} files: {some(members)}. Unzip it and name the table."
            )
        with archive.open(members[0]) as stream:
            return _drain(stream, limits.MAX_BYTES, name)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each Latin letter.
    head = content[:200]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False


def _guess_code_page(content: bytes) -> str:
    """Detectors misjudge a few accents in plain text, so they get whole foreign words only."""
    start = max(int(np.argmax(np.frombuffer(content, np.uint8) > 127)) - 100, 0)
    cells = re.split(rb'[,;\t"\r\n]', content[start : start + 2**20])
    sample = b" ".join(cell for cell in cells if not cell.isascii())
    as_utf8 = sample.decode(errors="replace")
    if 2 * as_utf8.count("\ufffd") < sum(not letter.isascii() for letter in as_utf8):
        return "utf-8"
    if re.search(rb"[\x80-\xff]{4}", sample):
        match = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        return match.encoding if match else "cp1252"
    return "cp1252"
