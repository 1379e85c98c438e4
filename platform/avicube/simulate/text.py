"""Tab-separated text as eBird writes it: UTF-8, and never a quoted field."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
import polars as pl
from isal import igzip

# Some of a file's columns, and the row of them that each line takes (None: one row a line).
Source = tuple[pl.DataFrame, np.ndarray | None]


@contextmanager
def open_table(path: Path, header: list[str]) -> Iterator[BinaryIO]:
    with path.open("xb") as file:
        # No name or time in the gzip header, so that a rerun gives the same bytes.
        zipped = path.suffix == ".gz"
        with igzip.IGzipFile("", "wb", 1, file, mtime=0) if zipped else file as stream:
            stream.write(("\t".join(header) + "\n").encode())
            yield cast(BinaryIO, stream)


def write_lines(stream: BinaryIO, header: list[str], sources: Sequence[Source]) -> None:
    owner = {name: index for index, (frame, _) in enumerate(sources) for name in frame.columns}
    pieces = []
    for index, names in groupby(filter(None, header), owner.__getitem__):
        frame, rows = sources[index]
        if rows is None:
            pieces += frame.select(names).get_columns()
        else:
            # Join neighbouring columns once per checklist or taxon, not once per line.
            joined = frame.select(pl.concat_str(list(names), separator="\t")).to_series()
            pieces.append(joined.gather(rows))
    text = io.BytesIO()
    pl.DataFrame(pieces).write_csv(
        text,
        include_header=False,
        separator="\t",
        quote_style="never",
        line_terminator="\n" if header[-1] else "\t\n",
    )
    stream.write(text.getbuffer())
