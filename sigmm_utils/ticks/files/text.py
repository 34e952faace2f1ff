"""A file as chunks of whole lines, whatever its packing, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, AnyStr

MAX_BYTES = 4_000_000_000  # of all the files together, unpacked
CHUNK_BYTES = 1 << 23  # smaller chunks cost more in calls of pandas, and larger ones in memory
LONGEST_LINE = 1 << 16
_DAMAGED = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile)


class Fault(ValueError):
    """What is wrong with a table, and on which line. The reader adds the table's name."""

    def __init__(self, cause: str, line: Any = None) -> None:
        super().__init__(cause)
        self.line = line


@contextmanager
def faults_of(name: str, unit: str = "line") -> Iterator[None]:
    """Turn a Fault into the one line that users see."""
    try:
        yield
    except Fault as fault:
        place = "" if fault.line is None else f", {unit} {fault.line}"
        raise ValueError(f"{name}{place}: {printable(str(fault))}") from None


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


class SizeLimit:
    """The latest estimate of each file's unpacked size, held to the limit on their sum."""

    def __init__(self) -> None:
        self.sizes: dict[Path, float] = {}

    def expect(self, path: Path, size: float) -> None:
        self.sizes[path] = size
        if (total := sum(self.sizes.copy().values())) > MAX_BYTES:  # threads share it
            others = len(self.sizes) - 1
            raise Fault(
                f"{f'with {others:,} other file(s), ' if others else ''}holds about "
                f"{total / 1e9:.3g} GB unpacked, past the limit of {MAX_BYTES / 1e9:g} GB; "
                "read fewer days at a time"
            )


def import_pyarrow(what: str) -> Any:
    try:
        import pyarrow.parquet
    except ImportError:
        raise Fault(
            f'reading {what} needs pyarrow, from the extra "parquet": pip install pyarrow'
        ) from None
    return pyarrow


def chunks(path: Path, limit: SizeLimit, length: int | None = None) -> Generator[bytes, None, None]:
    """A plain or packed file in UTF-8, with Unix line ends. Only the last chunk can cut a line."""
    try:
        with ExitStack() as stack:
            packed = stack.enter_context(path.open("rb"))
            stream, stated = _unpack(packed, stack)
            head = stream.peek(LONGEST_LINE)
            encoding = _encoding(head)
            if encoding not in ("utf-8-sig", "cp1252") or b"\n" not in head:
                stream = stack.enter_context(io.TextIOWrapper(stream, encoding, errors="replace"))
            size, read = path.stat().st_size, 0  # a pipe has no size
            while chunk := stream.read(length or CHUNK_BYTES):
                read += len(chunk)
                # Only zip states a true size. For the rest, go by the ratio so far.
                limit.expect(path, stated or (read * size / packed.tell() if size else read))
                yield _to_utf8(_to_line_end(chunk, stream), encoding)
    except _DAMAGED as error:
        raise Fault(f"the archive is cut off or damaged ({error})") from None
    except OSError as error:
        raise Fault(f"cannot be read: {error.strerror or error}") from None
    except UnicodeError:
        raise Fault("is not a table of text") from None


def _to_line_end(chunk: AnyStr, stream: IO[AnyStr]) -> AnyStr:
    rest = stream.readline(LONGEST_LINE)
    if len(rest) == LONGEST_LINE:
        raise Fault(f"is not a table: a line is longer than {LONGEST_LINE:,} characters")
    return chunk + rest


def _to_utf8(chunk: str | bytes, encoding: str) -> bytes:
    if isinstance(chunk, str):
        return chunk.encode()
    if b"\r" in chunk:
        chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return chunk if chunk.isascii() else chunk.decode(encoding, "replace").encode()


def _open_zstd(packed: io.BufferedReader) -> io.BufferedReader:
    return io.BufferedReader(import_pyarrow("zstd").CompressedInputStream(packed, "zstd"))


_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\x28\xb5\x2f\xfd": _open_zstd,
    b"\xfd7zX": lzma.open,
    b"BZh": bz2.open,
}


def _unpack(packed: io.BufferedReader, stack: ExitStack) -> tuple[Any, int]:
    """The unpacked bytes, and how many there are if the archive says."""
    magic = packed.peek(4)[:4]
    for start, opener in _OPENERS.items():
        if magic.startswith(start):
            return stack.enter_context(opener(packed)), 0
    if magic in (b"PK\x03\x04", b"PK\x05\x06"):
        try:
            archive = stack.enter_context(zipfile.ZipFile(packed))
            member = _only_member(archive)
            return stack.enter_context(archive.open(member)), member.file_size
        except RuntimeError:
            raise Fault("is encrypted or packed by a rare method; unpack it first") from None
    if magic in (b"PAR1", b"ARRO", b"7z\xbc\xaf", b"\xd0\xcf\x11\xe0"):
        raise Fault("is not CSV or a Parquet file; convert it, or load it and pass the DataFrame")
    return packed, 0


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    if "[Content_Types].xml" in archive.namelist():
        raise Fault("is a workbook; save it as CSV, or load it and pass the DataFrame")
    members = [
        member
        for member in archive.infolist()
        if not member.filename.endswith("/") and not Path(member.filename).name.startswith(".")
    ]
    if len(members) != 1:
        raise Fault(f"the archive must hold one file, and holds {len(members)}")
    return members[0]


def _encoding(head: bytes) -> str:
    if head[:3] == b"DBN" and head[3:4] < b" ":
        raise Fault("is in Databento's binary format; ask for CSV, or pass its to_df()")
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
