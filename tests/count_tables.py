"""Small count tables for tests, and the panels that they become."""

import warnings
from dataclasses import dataclass

import polars as pl

import avicube
from avicube.sources.panel.tables import Panel, PanelPath
from avicube.store.manifest import PANELS, Store, open_store


@dataclass
class Ingested:
    store: Store
    summary: object
    warnings: str

    @property
    def names(self):
        return sorted(self.store.panels())

    def record(self, name=None):
        return self.store.source(PANELS + (name or self.names[0]))

    @property
    def panel(self) -> Panel:
        return PanelPath.of(self.store, PANELS + self.names[0]).load()

    def counts(self, label="t"):
        """As an analysis sees them: by site and year, zeros included."""
        found = self.panel.counts_of([label], None)
        rows = self.panel.surveys[found.surveys].with_columns(count=pl.Series(found.count))
        return rows.select("site", "year", "count").rows()


def ingest(paths, store, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        summary = avicube.ingest_counts(paths, store, **options)
    return Ingested(open_store(store), summary, "\n".join(str(one.message) for one in caught))


def ingest_text(folder, text, **options):
    """`text` has " / " between its lines."""
    (folder / "t.csv").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
    return ingest(folder / "t.csv", folder / "store", **options)
