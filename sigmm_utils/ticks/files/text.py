"""A file as chunks of whole lines, whatever its packing and encoding."""

import io
import json
import lzma
import zipfile
import zlib
from collections.abc import Generator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pyarrow as pa

from sigmm_utils.ticks.files.faults import Fault

MOST_UNPACKED = 4_000_000_000  # of all the files together, unpacked
CHUNK_BYTES = 1 << 22  # smaller chunks cost more in calls of pandas, and larger ones in memory
LONGEST_LINE = 1 << 16
_CODECS = {b"\x1f\x8b": "gzip", b"BZ": "bz2", b"\x28\xb5": "zstd"}


def refuse_past_limit(size: float) -> None:
    if size > MOST_UNPACKED:
        raise Fault(
            f"brings the files to about {size / 1e9:.3g} GB unpacked, past the limit of "
            f"{MOST_UNPACKED / 1e9:g} GB; read fewer days at a time"
        )


def chunks(path: Path, length: int | None = None) -> Generator[tuple[bytes, int], None, None]:
    """Each chunk in UTF-8, and the bytes of the file read so far. Only the last can cut a line."""
    try:
        with ExitStack() as stack:
            packed = stack.enter_context(path.open("rb"))
            stream = stack.enter_context(_unpacked(packed))
            head, size = stream.peek(LONGEST_LINE), 0
            encoding: str = json.detect_encoding(head)  # tells UTF-8, 16 and 32 apart in any text
            if encoding == "utf-8" and "\ufffd" in head.decode(errors="replace")[:-1]:
                encoding = "cp1252"  # a wrong guess touches only names, as digits are ASCII
            if not encoding.startswith("utf-8") or b"\n" not in head or b"\r\r" in head:
                stream = stack.enter_context(io.TextIOWrapper(stream, encoding, errors="replace"))
            while chunk := stream.read(length or CHUNK_BYTES):
                if len(rest := stream.readline(LONGEST_LINE)) == LONGEST_LINE:
                    raise Fault(f"is not a table: a line has over {LONGEST_LINE:,} characters")
                chunk += rest
                refuse_past_limit(size := size + len(chunk))
                read = packed.tell() if packed.seekable() else size
                yield chunk.encode() if isinstance(chunk, str) else chunk, read
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as why:
        cause = getattr(why, "strerror", None) or f"the archive is cut off or damaged ({why})"
        raise Fault(f"cannot be read: {cause}") from None


def _unpacked(packed: io.BufferedReader) -> Any:
    magic = packed.peek(4)[:4]
    if magic[:2] in _CODECS and (magic[:2] != b"BZ" or magic[2:3] == b"h"):
        return io.BufferedReader(pa.CompressedInputStream(packed, _CODECS[magic[:2]]))
    if magic == b"\xfd7zX":
        return lzma.open(packed)
    if magic != b"PK\x03\x04":
        return packed
    archive = zipfile.ZipFile(packed)
    names = [name for name in archive.namelist() if name[-1:] != "/" and "/." not in f"/{name}"]
    if len(names) != 1:
        raise Fault(f"holds {len(names)} files; unpack the one wanted, or save a workbook as CSV")
    return archive.open(names[0])
