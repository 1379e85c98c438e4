"""The seasonal run on 300 species, 10 million checklists and 100 million detections. Needs 22 GB.

Also at a tenth of that, on a cluster of processes, and against a per-species pandas loop.
"""

import json
import shutil
import sys
from pathlib import Path

from measure import AVICUBE, Cost, ingest, measure, simulated, verdict, work_folder

DESIGN = {
    "species": 300,
    "years": (2005, 2019),
    "detections": 11,
    "narrow": True,
    # Nearly every checklist is in a window and passes the filters, which is the hardest case.
    "window_share": 0.98,
    "passing_share": 0.98,
}


def run(store: Path, *flags: str) -> Cost:
    shutil.rmtree(store / "parts", ignore_errors=True)
    return measure([*AVICUBE, "run", "seasonal", "--store", store, *flags])


def main() -> bool:
    folder = work_folder(__doc__)
    threads, processes, ingests = {}, {}, {}
    for scale in (1, 10):
        size = {"checklists": 1_100_000 * scale, "cells": 15 * scale}
        store = folder / f"store-{scale}"
        ingests[scale] = ingest(simulated(folder / f"narrow-{scale}", **size, **DESIGN), store)
        print(json.loads((store / "manifest.json").read_text())["sources"]["ebird"]["totals"])
        print(f"  ingest:               {ingests[scale]}", flush=True)
        threads[scale], processes[scale] = run(store), run(store, "--cluster", "local")
        print(f"  run, threads:         {threads[scale]}")
        print(f"  run, --cluster local: {processes[scale]} (largest process)", flush=True)

    measure([sys.executable, Path(__file__).with_name("pandas_loop.py"), store, folder / "loop"])
    loop = json.loads((folder / "loop").read_text())
    print(f"pandas loop: {loop}")
    met = all(
        [
            verdict("seconds", threads[10].wall, most=300),
            verdict("GB, all threads together", threads[10].memory, most=4),
            verdict("GB a worker process", processes[10].memory, most=4),
            verdict("times the loop's speed", loop["scaled_seconds"] / threads[10].wall, least=20),
            verdict("run time for ten times the data", threads[10].wall / threads[1].wall, most=12),
            verdict("ingest time, likewise", ingests[10].wall / ingests[1].wall, most=12),
            verdict("worker memory, likewise", processes[10].memory / processes[1].memory, most=2),
            verdict("ingest memory, likewise", ingests[10].memory / ingests[1].memory, most=2),
        ]
    )
    print("Beyond the targets:")
    verdict("times the loop, per CPU second", loop["scaled_seconds"] / threads[10].cpu, least=20)
    return met


if __name__ == "__main__":
    sys.exit(not main())
