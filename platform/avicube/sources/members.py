"""The files under a path, through folders and archives, as streams. Nothing is unpacked."""

import os
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from isal import igzip, isal_zlib

from avicube.errors import InputError
from avicube.store.manifest import MANIFEST

MAX_NESTING = 3

_DAMAGE: tuple[Any, ...] = (
    EOFError,
    zlib.error,
    isal_zlib.error,
    igzip.BadGzipFile,
    tarfile.TarError,
    zipfile.BadZipFile,
)


@dataclass(frozen=True)
class Member:
    """A file on disk, or inside the archives named by `inner`."""

    path: Path
    inner: tuple[str, ...]
    size: int

    @property
    def names(self) -> list[str]:
        """Its own name, then those of the archives around it."""
        return [*(PurePosixPath(name).name for name in reversed(self.inner)), self.path.name]

    @property
    def name(self) -> str:
        return self.names[0]

    @property
    def folder(self) -> str:
        return self.path.joinpath(*self.inner).parent.as_posix()

    def __str__(self) -> str:
        return " in ".join(self.names)


@dataclass
class Opened:
    data: IO[bytes]  # inflated
    raw: IO[bytes]  # as stored: its position, out of the member's size, is the progress


def find_members(path: str | Path) -> list[Member]:
    path = Path(path).expanduser()
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a file, an archive or a folder.")
    if not (path.is_dir() or path.is_file()):
        raise InputError(f"{path} is a pipe or a device, which cannot be read twice. Give a file.")
    found: list[Member] = []
    for file in walk(path) if path.is_dir() else [path]:
        found += _expand(Member(file.absolute(), (), file.stat().st_size))
    return found


@contextmanager
def open_member(member: Member) -> Iterator[Opened]:
    with _open_raw(member) as raw, ExitStack() as stack:
        zipped = raw.read(2) == b"\x1f\x8b"
        raw.seek(0)
        inflated: Any = igzip.IGzipFile(fileobj=raw) if zipped else raw
        yield Opened(stack.enter_context(inflated), raw)


def walk(folder: Path) -> Iterator[Path]:
    seen = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(
            name for name in folders if not _hidden(name) and not _is_store(Path(parent, name))
        )
        files = (Path(parent, name) for name in sorted(names) if not _hidden(name))
        yield from (file for file in files if file.is_file())


def _is_store(folder: Path) -> bool:
    return (folder / MANIFEST).exists() and (folder / "versions").exists()


def _hidden(name: str) -> bool:
    # macOS puts a `._` twin, with the same suffix, before each real member.
    parts = PurePosixPath(name).parts
    return any(part == "__MACOSX" or (part[0] == "." and part != "..") for part in parts)


def _open_archive(name: str, file: IO[bytes]) -> zipfile.ZipFile | tarfile.TarFile:
    return zipfile.ZipFile(file) if name.lower().endswith(".zip") else tarfile.open(fileobj=file)


def _expand(member: Member) -> list[Member]:
    if not member.name.lower().endswith((".zip", ".tar", ".tar.gz", ".tgz")):
        return [member]
    if len(member.inner) >= MAX_NESTING:
        raise InputError(f"{member}: archives nest more than {MAX_NESTING} deep. Unpack it first.")
    with _open_raw(member) as file, _open_archive(member.name, file) as archive:
        if isinstance(archive, zipfile.ZipFile):
            sizes = {i.filename: i.file_size for i in archive.infolist() if not i.is_dir()}
        else:
            sizes = {i.name: i.size for i in archive if i.isfile()}
    return [
        found
        for name, size in sizes.items()
        if not _hidden(name)
        for found in _expand(Member(member.path, (*member.inner, name), size))
    ]


@contextmanager
def _open_raw(member: Member) -> Iterator[IO[bytes]]:
    try:
        with ExitStack() as stack:
            file: Any = stack.enter_context(member.path.open("rb"))
            for outer, name in zip((member.path.name, *member.inner), member.inner, strict=False):
                archive = stack.enter_context(_open_archive(outer, file))
                file = stack.enter_context(_open_inside(member, archive, name))
            yield file
    except _DAMAGE as error:
        cause = str(error).splitlines()[0].rstrip(":") if str(error) else "it ends early"
        raise InputError(
            f"{member}: the archive is cut off (truncated) or damaged: {cause}. "
            "Download or copy it again, or if it holds no data, move it away."
        ) from None


def _open_inside(member: Member, archive: Any, name: str) -> Any:
    if isinstance(archive, tarfile.TarFile):
        return archive.extractfile(name)
    try:
        return archive.open(name)
    except RuntimeError as error:  # a password, or a kind of compression that Python lacks
        raise InputError(f"{member} cannot be opened: {error}. Unpack it first.") from None
