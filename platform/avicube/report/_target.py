"""Where an output may go, and getting it there whole."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from avicube.errors import InputError
from avicube.store.files import replacing
from avicube.store.manifest import MANIFEST
from avicube.store.writer import OWN_NAMES

_STORE_DATA = {*OWN_NAMES, ".lock", ".holder", MANIFEST}


@contextmanager
def output(path: Path, store: Path) -> Iterator[Path]:
    """An unused path that becomes `path` if the block succeeds. `store` is a resolved folder."""
    try:
        _require_free(path, store)
        with replacing(path) as draft:
            # Fail before the work, and with the system's words rather than GDAL's or HDF5's.
            draft.touch()
            draft.unlink()
            yield draft
    except OSError as error:
        blocked = isinstance(error, FileExistsError | NotADirectoryError)
        cause = "one of its folders is a file" if blocked else error.strerror or error
        raise InputError(
            f"{path} cannot be written: {cause}. Choose another place with --out."
        ) from None


def _require_free(path: Path, store: Path) -> None:
    # The second is for a path that is itself a link: the link is what would be replaced.
    for real in (path.resolve(), path.parent.resolve() / path.name):
        inside = real.relative_to(store).parts if real.is_relative_to(store) else ()
        if inside and inside[0].lower() in _STORE_DATA:
            raise InputError(
                f"{path} is among the store's own data ({inside[0]}), which only ingest and run "
                "may change. Choose another place with --out; the store's top folder will do."
            )
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give --out the name of a file.")
