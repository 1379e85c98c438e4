"""Each command: one call to a public function, and its printing."""

from argparse import Namespace

import avicube
from avicube.runner.clusters import using_cluster


def demo(arguments: Namespace) -> None:
    print(avicube.run_demo(arguments.directory))


def ingest_ebird(arguments: Namespace) -> None:
    flags = {n: getattr(arguments, n) for n in ("all_species", "trust_extent", "drop_invalid")}
    with using_cluster(arguments.cluster):
        print(avicube.ingest_ebird(arguments.paths, arguments.store, **flags))


def ingest_bbs(arguments: Namespace) -> None:
    flags = {n: getattr(arguments, n) for n in ("panel", "replace", "keep_unidentified")}
    with using_cluster(arguments.cluster):
        print(avicube.ingest_bbs(arguments.paths, arguments.store, **flags))


def ingest_counts(arguments: Namespace) -> None:
    flags = {n: getattr(arguments, n) for n in ("panel", "replace", "implied_zeros")}
    columns = dict(arguments.column)
    with using_cluster(arguments.cluster):
        print(avicube.ingest_counts(arguments.paths, arguments.store, columns=columns, **flags))


def ingest_maps(arguments: Namespace) -> None:
    flags = {n: getattr(arguments, n) for n in ("populations", "replace")}
    print(avicube.ingest_maps(arguments.paths, arguments.store, **flags))


def ingest_weather(arguments: Namespace) -> None:
    flags = {"columns": dict(arguments.column), "replace": arguments.replace}
    with using_cluster(arguments.cluster):
        print(avicube.ingest_weather(arguments.paths, arguments.store, **flags))


def ingest_species(arguments: Namespace) -> None:
    print(avicube.ingest_species(arguments.paths, arguments.store, columns=dict(arguments.column)))


def run(arguments: Namespace) -> int:
    with using_cluster(arguments.cluster):
        summary = avicube.run(
            arguments.recipe,
            arguments.store,
            species=arguments.species,
            settings=dict(arguments.set),
        )
    print(summary)
    return int(any("failed" in status.values() for status in summary.status.values()))


def status(arguments: Namespace) -> None:
    if arguments.names:
        names = avicube.species_list(arguments.store)
        print(
            names[["species", "common_name", "source", "label", "joined_by"]].to_string(index=False)
        )
    else:
        print(avicube.status(arguments.store))


def report(arguments: Namespace) -> None:
    print(f"Wrote {avicube.write_report(arguments.store, arguments.out)}")


def export(arguments: Namespace) -> None:
    print(f"Wrote {avicube.export(arguments.store, arguments.out)}")


def simulate(arguments: Namespace) -> None:
    sizes = ("species", "checklists", "cells", "routes", "plots", "locations")
    names = (*sizes, "seed", "years", "compress", "weather")
    given = {n: getattr(arguments, n) for n in names if getattr(arguments, n) is not None}
    if "years" in given:
        given["years"] = tuple(given["years"])
    print(f"Wrote {avicube.write_simulation(arguments.directory, **given)}")
