"""Ingest of 4 GB of full-width eBird text, against gawk filtering the same files. Needs 6 GB."""

import sys
from pathlib import Path

from measure import Cost, ingest, measure, simulated, verdict, work_folder

DESIGN = {"species": 100, "cells": 30, "detections": 10}
ROUNDS = 5

# The effort filters of the analysis, as the R package auk would have awk apply them.
FILTER = r"""
BEGIN { FS = OFS = "\t" }
NR == 1 {
    for (i = 1; i <= NF; i++) at[$i] = i
    complete = at["ALL SPECIES REPORTED"]; protocol = at["PROTOCOL CODE"]
    minutes = at["DURATION MINUTES"]; km = at["EFFORT DISTANCE KM"]
    print; next
}
$complete == 1 && ($protocol == "P21" || $protocol == "P22") &&
    $minutes >= 5 && $minutes <= 60 && $km <= 3
"""


def gawk(raw: Path) -> Cost:
    """At its best: in the C locale, and with its output thrown away."""
    script = 'set -o pipefail; for f in "$1"/*; do case $f in *.gz) gzip -dc "$f" | gawk "$0";; '
    script += '*) gawk "$0" "$f";; esac; done'
    return measure(["bash", "-c", script, FILTER, raw], {"LC_ALL": "C"})


def median(costs: list[Cost]) -> Cost:
    return sorted(costs, key=lambda cost: cost.cpu)[len(costs) // 2]


def main() -> bool:
    folder = work_folder(__doc__)
    store = folder / "store"
    small = simulated(folder / "wide-small", checklists=100_000, **DESIGN)
    plain = simulated(folder / "wide", checklists=1_000_000, **DESIGN)
    packed = simulated(folder / "wide-gz", checklists=1_000_000, compress=True, **DESIGN)
    size = sum(file.stat().st_size for file in plain.iterdir()) / 1e6
    ingest(small, store)  # compiles the scanner, once for each installation
    print(f"{size:,.0f} MB of text; the median of {ROUNDS} alternating rounds")

    ratios, ours = {}, {}
    for label, raw in (("plain", plain), ("gzip", packed)):
        rounds = [(gawk(raw), ingest(raw, store)) for _ in range(ROUNDS)]
        theirs, ours[label] = (median(list(costs)) for costs in zip(*rounds, strict=True))
        for name, cost in (("gawk", theirs), ("avicube", ours[label])):
            print(f"{label:6}{name:8}{cost}, {size / cost.cpu:4.0f} MB per CPU s")
        print("      ratio by round:", *(f"{a.cpu / b.cpu:.2f}" for a, b in rounds))
        ratios[label] = theirs.cpu / ours[label].cpu
    tenth = median([ingest(small, store) for _ in range(ROUNDS)])
    print(f"a tenth of the plain text: {tenth}")

    met = [verdict(f"{k}, times gawk's bytes per CPU s", r, least=2) for k, r in ratios.items()]
    verdict("the goal beyond that, on plain text", ratios["plain"], least=4)
    met.append(verdict("time for ten times the data", ours["plain"].wall / tenth.wall, most=12))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
