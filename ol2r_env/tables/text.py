"""Any text file, compressed or not and in any Unicode encoding, as chunks of whole lines."""

import bz2
import codecs
import gzip
import lzma
import math
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ol2r_env.tables.foreign import refuse_foreign
from ol2r_env.toolkit import limits
from ol2r_env.toolkit.errors import DataError, line_error

_FIRST_READ_BYTES, _READ_BYTES = 2**13, 2**19  # The search for a header needs only the start.
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_ARCHIVE_MARKS = b"PK\x03\x04", b"Rar!\x1a\x07"


class TextFile:
    """A text file, and the number of the line that errors quote.

    `lines` keeps `line` up to date. A reader of `chunks` adds the lines that it consumes.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.line = 1

    def error(self, cause: str) -> DataError:
        return line_error(self.path, self.line, cause)

    def chunks(self) -> Iterator[bytes]:
        """Yield bytes in an ASCII-compatible encoding. Only the last chunk may lack a line end."""
        pending = b""
        for block in self._decoded():
            # Blocks are shorter than the limit, so only a line begun earlier can be past it.
            if len(pending) + len(block) > limits.MAX_LINE_BYTES:
                start = (pending + block)[: limits.MAX_LINE_BYTES + 1]
                if b"\n" not in start and b"\r" not in start:
                    raise self.error(f"the line is past the limit of {limits.MAX_LINE_BYTES} bytes")
            # A carriage return at the very end may be the first half of CRLF.
            end = block.rfind(b"\n") + 1
            end = block.rfind(b"\r", end, -1) + 1 or end
            if end:
                yield b"".join((pending, memoryview(block)[:end]))
                pending = block[end:]
            elif block and pending.endswith(b"\r"):
                yield pending
                pending = block
            else:
                pending += block
        if pending:
            yield pending

    def lines(self, strict: bool = False) -> Iterator[str]:
        """Yield lines with their ends. `line` is the number of the one yielded last.

        Bytes that are not UTF-8 are spelt as escapes, or with `strict` refused.
        """
        for chunk in self.chunks():
            for line in chunk.splitlines(keepends=True):
                try:
                    text = line.decode(errors="strict" if strict else "backslashreplace")
                except UnicodeDecodeError:
                    raise self.error("the text is not valid UTF-8; save it as that") from None
                yield text.lstrip("\ufeff")
                self.line += 1

    def text(self, at_least: float = math.inf) -> str:
        """Return all the text, however long its lines are, or only its first bytes."""
        content = bytearray()
        for block in self._decoded():
            content += block
            if len(content) >= at_least:
                break
        return content.decode(errors="backslashreplace").lstrip("\ufeff")

    def _decoded(self) -> Iterator[bytes]:
        blocks = self._unpacked()
        first = next(blocks, b"")
        refuse_foreign(self.path, first)
        if first.startswith(_ARCHIVE_MARKS) or first[257:262] == b"ustar":
            raise DataError(f"{self.path} is an archive; import it with `ol2r data add NAME PATH`")
        encoding = _wide_encoding(first)
        if encoding is None:
            yield first
            yield from blocks
            return
        decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
        yield decoder.decode(first).encode()
        for block in blocks:
            yield decoder.decode(block).encode()
        yield decoder.decode(b"", final=True).encode()

    def _unpacked(self) -> Iterator[bytes]:
        try:
            with self.path.open("rb") as raw:
                start = raw.peek(8)
                opener = next((f for mark, f in _OPENERS.items() if start.startswith(mark)), None)
                stream, total = opener(raw) if opener else raw, 0
                while block := stream.read(_READ_BYTES if total else _FIRST_READ_BYTES):
                    total += len(block)
                    limits.check_unpacked(self.path, total, raw.tell())
                    yield block
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise self.error(f"the file is unreadable, cut or damaged: {error}") from error


def _wide_encoding(start: bytes) -> str | None:
    """Return UTF-16 or UTF-32 if the first bytes show one of them, and otherwise None."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    zeros = tuple(byte == 0 for byte in start[:4])
    unmarked: dict[tuple[bool, ...], str] = {
        (False, True) * 2: "utf-16-le",
        (True, False) * 2: "utf-16-be",
    }
    return unmarked.get(zeros)
