"""A file as blocks of whole lines, whatever its packing, encoding and line ends."""

import codecs
import gzip
import io
import zipfile
import zlib
from collections.abc import Generator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

MAX_BYTES = 4_000_000_000  # of one file, unpacked
BLOCK = 1 << 22  # characters
LONGEST_LINE = 1 << 16


class Fault(ValueError):
    """What is wrong with a table, and on which line. The reader adds the table's name."""

    def __init__(self, cause: str, line: Any = None) -> None:
        super().__init__(cause)
        self.line = line


def blocks(path: Path) -> Generator[str, None, None]:
    """The text of a plain, gzip or zip file. Only the last block can end within a line."""
    try:
        with ExitStack() as stack:
            packed = stack.enter_context(path.open("rb"))
            stream = _unpack(packed, stack)
            encoding = _encoding(stream.peek(LONGEST_LINE))
            text = stack.enter_context(io.TextIOWrapper(stream, encoding, errors="replace"))
            size = path.stat().st_size
            while block := text.read(BLOCK):
                if size:  # a pipe has none. gzip states no true size, so go by the ratio so far.
                    _check_size(size * stream.tell() / packed.tell())
                yield _to_line_end(block, text)
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise Fault(f"the archive is cut off or damaged ({error})") from None
    except OSError as error:
        raise Fault(f"cannot be read: {error.strerror or error}") from None


def _to_line_end(block: str, text: IO[str]) -> str:
    rest = text.readline(LONGEST_LINE)
    if len(rest) == LONGEST_LINE:
        raise Fault(f"is not a table: a line is longer than {LONGEST_LINE:,} characters")
    return block + rest


def _check_size(size: float) -> None:
    if size > MAX_BYTES:
        raise Fault(
            f"holds about {size / 1e9:.3g} GB unpacked, past the limit of {MAX_BYTES / 1e9:g} GB; "
            "split it by day"
        )


def _unpack(packed: io.BufferedReader, stack: ExitStack) -> Any:
    magic = packed.peek(4)[:4]
    if magic.startswith(b"\x1f\x8b"):
        return stack.enter_context(gzip.open(packed))
    if magic in (b"PK\x03\x04", b"PK\x05\x06"):
        archive = stack.enter_context(zipfile.ZipFile(packed))
        try:
            return stack.enter_context(archive.open(_only_member(archive)))
        except RuntimeError:
            raise Fault("is encrypted or packed by a rare method; unpack it first") from None
    if magic in (b"PAR1", b"\x28\xb5\x2f\xfd", b"\xfd7zX", b"7z\xbc\xaf", b"\xd0\xcf\x11\xe0"):
        raise Fault("is not CSV, gzip or zip; convert it, or load it and pass the DataFrame")
    return packed


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    if "[Content_Types].xml" in archive.namelist():
        raise Fault("is a workbook; save it as CSV, or load it and pass the DataFrame")
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not Path(member.filename).name.startswith(".")
    ]
    if len(members) != 1:
        raise Fault(f"the archive must hold one file, and holds {len(members)}")
    _check_size(members[0].file_size)
    return members[0]


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head[:4].count(0) == 2:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        if not head.startswith(codecs.BOM_UTF8):
            return "cp1252"  # a wrong guess touches only names: digits are ASCII in any code page
    return "utf-8-sig"
