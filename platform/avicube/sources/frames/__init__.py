"""Users' own tables, read whole and as text, however they were saved."""

from collections.abc import Callable, Collection
from pathlib import PurePath

from avicube.errors import InputError
from avicube.sources.frames.delimited import decode, find_dialect, read_delimited
from avicube.sources.frames.frame import Frame
from avicube.sources.frames.typed import read_parquet, read_workbook
from avicube.sources.members import Member, open_member

__all__ = ["Frame", "read_frames"]

MAX_BYTES = 1 << 30
_HEAD_BYTES = 1 << 20
_NOT_TABLES = {".md", ".rmd", ".r", ".py", ".json", ".geojson", ".html", ".xml", ".prj", ".pdf"}


def read_frames(
    member: Member, known: Collection[str], needed: Callable[[str], bool] = lambda _: True
) -> list[Frame]:
    """A file's tables: none, one, or one for each sheet that has one.

    `known` columns, as `column_key` spells them, help to find a header below a title.
    Delimited text keeps only the columns whose headers are `needed`, to save memory.
    """
    suffix = PurePath(member.name.lower().removesuffix(".gz")).suffix
    if suffix in _NOT_TABLES or member.name.startswith("~$"):  # Excel's lock on an open file
        return []
    if suffix in (".xls", ".xlsb", ".ods", ".numbers"):
        raise InputError(f"{member}: {suffix} files cannot be read. Save it as .xlsx or as CSV.")
    with open_member(member) as file:
        head = file.data.read(_HEAD_BYTES)
    if suffix in (".xlsx", ".xlsm") or b"xl/workbook.xml" in head:
        return read_workbook(member, _whole(member), known)
    if suffix == ".parquet" or head.startswith(b"PAR1"):
        return [read_parquet(member, _whole(member))]
    dialect = find_dialect(decode(head), known, declared=suffix in (".csv", ".tsv"))
    return [read_delimited(member, _whole(member), dialect, needed)] if dialect else []


def _whole(member: Member) -> bytearray:
    data = bytearray()
    with open_member(member) as file:
        while block := file.data.read(1 << 24):
            if len(data) + len(block) > MAX_BYTES:
                raise InputError(
                    f"{member} holds more than {MAX_BYTES >> 20:,} MB, the limit for one table. "
                    "Save it as Parquet, or split it into several files."
                )
            data += block
    return data
