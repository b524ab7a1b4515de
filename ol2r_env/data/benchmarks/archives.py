"""Listing and reading zip, tar and rar archives. Callers decide where each member goes."""

import lzma
import re
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from ol2r_env.data import limits
from ol2r_env.data.errors import DataError

_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
)


class Member(NamedTuple):
    name: str
    size: int
    kind: str  # file, folder or other
    blocks: Callable[[], Iterable[bytes]]


def is_archive(path: Path) -> bool:
    return _reader(path) is not None


def list_files(archive: Path) -> list[Path]:
    """The archive's files, as paths under `archive`, after checking all of its members."""
    files: list[Path] = []
    _visit(archive, lambda path, _: files.append(path))
    return files


def extract(archive: Path, targets: dict[Path, Path]) -> None:
    """Write the members that `list_files` named as the keys of `targets` to its values."""

    def write(path: Path, member: Member) -> None:
        if target := targets.get(path):
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("wb") as file:
                for block in member.blocks():
                    file.write(block)
                    if file.tell() > member.size:
                        raise DataError(f"{archive}: {member.name} is larger than it claims")

    _visit(archive, write)


def _visit(archive: Path, visit: Callable[[Path, Member], None]) -> None:
    reader, packed, unpacked = _reader(archive), archive.stat().st_size, 0
    assert reader
    try:
        for count, member in enumerate(reader(archive), start=1):
            name = PurePosixPath(member.name.replace("\\", "/"))
            if name.is_absolute() or ".." in name.parts or re.match(r"[A-Za-z]:", member.name):
                raise DataError(f"{archive}: the member {member.name!r} escapes its folder")
            if member.kind == "other":
                raise DataError(
                    f"{archive}: the member {member.name!r} is a link or a device, "
                    "which could escape its folder"
                )
            if count > limits.MAX_ARCHIVE_MEMBERS:
                raise DataError(
                    f"{archive}: past the limit of {limits.MAX_ARCHIVE_MEMBERS} members"
                )
            unpacked += member.size
            limits.check_unpacked(archive, unpacked, packed)
            if member.kind == "file":
                visit(archive / name, member)
    except _DAMAGE as error:
        raise DataError(f"cannot unpack {archive}, which may be cut or damaged: {error}") from error


def _reader(path: Path) -> Callable[[Path], Iterator[Member]] | None:
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(b"Rar!\x1a\x07"):
        return _rar_members
    if start.startswith(b"PK"):
        return _zip_members
    try:
        return _tar_members if tarfile.is_tarfile(path) else None
    except (EOFError, zlib.error):  # Compressed, and damaged from the start.
        return None


def _blocks(opener: Callable[[Any], IO[bytes] | None], entry: Any) -> Iterator[bytes]:
    file = opener(entry)
    assert file
    with file:
        yield from iter(partial(file.read, 2**20), b"")


def _zip_members(path: Path) -> Iterator[Member]:
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            link = stat.S_ISLNK(entry.external_attr >> 16)
            kind = "other" if link else "folder" if entry.is_dir() else "file"
            yield Member(
                entry.filename, entry.file_size, kind, partial(_blocks, archive.open, entry)
            )


def _tar_members(path: Path) -> Iterator[Member]:
    with tarfile.open(path) as archive:
        for entry in archive:
            kind = "file" if entry.isfile() else "folder" if entry.isdir() else "other"
            yield Member(entry.name, entry.size, kind, partial(_blocks, archive.extractfile, entry))


def _rar_members(path: Path) -> Iterator[Member]:
    by_hand = "unpack it with unrar or 7-Zip, and add the folder"
    try:
        import libarchive
    except (ImportError, OSError, AttributeError, TypeError) as error:
        raise DataError(f"{path}: rar needs the system's libarchive; or {by_hand}") from error
    try:
        with libarchive.file_reader(str(path)) as archive:
            for entry in archive:
                regular = entry.isreg and not entry.islnk
                kind = "file" if regular else "folder" if entry.isdir else "other"
                yield Member(str(entry.pathname), entry.size or 0, kind, entry.get_blocks)
    except libarchive.ArchiveError as error:
        raise DataError(f"cannot unpack {path} ({error.msg}); {by_hand}") from error
