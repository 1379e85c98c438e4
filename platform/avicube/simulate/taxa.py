"""Invented species, and the other taxa that an EBD file names."""

import zlib

import polars as pl

_GREEK = (  # noqa: SIM905
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
).split()
_SUBSPECIES = [("Northern", "borealis"), ("Southern", "australis")]
_NOT_SPECIES = [
    ("spuh", "simulated bird sp.", "Simulavis sp."),
    ("slash", "Simulated Bird 1/2", "Simulavis alpha/beta"),
    ("hybrid", "Simulated Bird 1 x 2 (hybrid)", "Simulavis alpha x beta"),
]
PER_SPECIES = 1 + len(_SUBSPECIES)
NOT_SPECIES = len(_NOT_SPECIES)


def scientific_name(species: int) -> str:
    """Simulavis alpha, ..., omega, alphaalpha, alphabeta and so on without end."""
    epithet = ""
    while species >= 0:
        epithet = _GREEK[species % len(_GREEK)] + epithet
        species = species // len(_GREEK) - 1
    return f"Simulavis {epithet}"


def common_name(species: int) -> str:
    return f"Simulated Bird {species + 1}"


def taxon_fields(species: int) -> pl.DataFrame:
    """A row per taxon: each species followed by its subspecies, then those that are no species."""
    rows = []
    for index in range(species):
        common, scientific = common_name(index), scientific_name(index)
        rows.append(("species", common, scientific, "", ""))
        for english, latin in _SUBSPECIES:
            rows.append(
                ("issf", common, scientific, f"{common} ({english})", f"{scientific} {latin}")
            )
    rows += [(*taxon, "", "") for taxon in _NOT_SPECIES]
    names = ["COMMON NAME", "SCIENTIFIC NAME"]
    schema = ["CATEGORY", *names, *(f"SUBSPECIES {name}" for name in names)]
    concepts = [f"avibase-{zlib.crc32(''.join(row).encode()):08X}" for row in rows]
    return pl.DataFrame(rows, schema=schema, orient="row").with_columns(
        (pl.int_range(len(rows)) + 20_001).alias("TAXONOMIC ORDER"),
        pl.Series("TAXON CONCEPT ID", concepts),
    )
