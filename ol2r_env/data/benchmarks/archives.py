"""Listing and reading zip, tar and rar archives. Callers decide where each member goes."""

import lzma
import re
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from ol2r_env.tables.foreign import refuse_zipped_document
from ol2r_env.toolkit import limits
from ol2r_env.toolkit.errors import DataError

_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
)
_ZIP_METHODS = {9: "Deflate64", 93: "Zstandard", 95: "XZ", 98: "PPMd"}


class Member(NamedTuple):
    name: str
    size: int
    kind: str  # file, folder or other
    blocks: Callable[[], Iterable[bytes]]


@dataclass
class Budget:
    """An archive's packed size, and what has been unpacked from it and the archives inside it."""

    packed: int
    unpacked: int = 0
    members: int = 0


def is_archive(path: Path) -> bool:
    return _reader(path) is not None


def list_files(archive: Path, budget: Budget) -> list[Path]:
    """Check all members of an archive, and return its files as paths under `archive`."""
    files: list[Path] = []
    _visit(archive, budget, lambda path, _: files.append(path))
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

    _visit(archive, Budget(archive.stat().st_size), write)


def _visit(archive: Path, budget: Budget, visit: Callable[[Path, Member], None]) -> None:
    """Call `visit` for each file. Refuse a member that could escape, or that passes a limit."""
    reader = _reader(archive)
    assert reader
    try:
        for member in reader(archive):
            name = PurePosixPath(member.name.replace("\\", "/"))
            if name.is_absolute() or ".." in name.parts or re.match(r"[A-Za-z]:", member.name):
                raise DataError(f"{archive}: the member {member.name!r} escapes its folder")
            if member.kind == "other":
                raise DataError(
                    f"{archive}: the member {member.name!r} is a link or a device, "
                    "which could escape its folder"
                )
            budget.members += 1
            if budget.members > limits.MAX_ARCHIVE_MEMBERS:
                raise DataError(
                    f"{archive}: past the limit of {limits.MAX_ARCHIVE_MEMBERS} members"
                )
            budget.unpacked += member.size
            limits.check_unpacked(archive, budget.unpacked, budget.packed)
            if member.kind == "file":
                visit(archive / name, member)
    except _DAMAGE as error:
        raise DataError(f"cannot unpack {archive}, which may be cut or damaged: {error}") from error


def _reader(path: Path) -> Callable[[Path], Iterator[Member]] | None:
    """Return the function that lists this archive's members, or None if it is no archive."""
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(b"Rar!\x1a\x07"):
        return _rar_members
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06", b"PK\x07\x08")):
        refuse_zipped_document(path)
        return _zip_members
    try:
        return _tar_members if tarfile.is_tarfile(path) else None
    except (EOFError, zlib.error):  # Compressed, and damaged from the start.
        return None


def _kind(is_file: bool, is_folder: bool) -> str:
    if is_file:
        return "file"
    return "folder" if is_folder else "other"


def _blocks(opener: Callable[[Any], IO[bytes] | None], entry: Any) -> Iterator[bytes]:
    file = opener(entry)
    assert file
    with file:
        yield from iter(partial(file.read, 2**20), b"")


def _zip_members(path: Path) -> Iterator[Member]:
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            kind = "folder" if entry.is_dir() else "file"
            if stat.S_ISLNK(entry.external_attr >> 16):
                kind = "other"
            yield Member(entry.filename, entry.file_size, kind, partial(_unzip, archive, entry))


def _unzip(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[bytes]:
    advice = "unpack it with 7-Zip or unzip, and add the folder"
    if entry.flag_bits & 1:
        raise DataError(f"{archive.filename} is protected by a password; {advice}")
    try:
        yield from _blocks(archive.open, entry)
    except NotImplementedError:
        method = _ZIP_METHODS.get(entry.compress_type, f"method {entry.compress_type}")
        raise DataError(
            f"{archive.filename} is compressed with {method}, which Python cannot read; {advice}"
        ) from None


def _tar_members(path: Path) -> Iterator[Member]:
    with tarfile.open(path) as archive:
        for entry in archive:
            kind = _kind(entry.isfile(), entry.isdir())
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
                kind = _kind(entry.isreg and not entry.islnk, entry.isdir)
                yield Member(str(entry.pathname), entry.size or 0, kind, entry.get_blocks)
    except libarchive.ArchiveError as error:
        raise DataError(f"cannot unpack {path} ({error.msg}); {by_hand}") from error
