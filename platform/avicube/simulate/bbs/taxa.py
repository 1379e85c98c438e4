"""The species list: invented species, their forms, and birds that are no species."""

import numpy as np

from avicube.simulate.taxa import common_name, scientific_name

FIRST_CODE = 40_000  # above every real AOU code, since a reader may know those
FORM_CODE = 70_000
UNIDENTIFIED, EITHER, HYBRID = 90_000, 90_001, 90_002
_OTHERS = [
    (UNIDENTIFIED, "unid. simulated bird", "sp."),
    (EITHER, "unid. Simulated Bird 1 / Simulated Bird 2", "alpha / beta"),
    (HYBRID, "hybrid Simulated Bird 1 x Simulated Bird 2", "alpha x beta"),
]
# By species: the bracket in the English name, and the subspecies. Like the real junco, the first
# species is listed only as forms; like the Red-tailed Hawk, the third has one beside itself.
_FORMS = {
    0: [("(unid. race) ", ""), ("(Northern) ", " borealis"), ("(Southern) ", " australis")],
    2: [("", ""), ("(Northern) ", " borealis")],
}
_HEADER = [
    "Seq",
    "AOU",
    "English_Common_Name",
    "French_Common_Name",
    "Spanish_Common_Name",
    "ORDER",
    "Family",
    "Genus",
    "Species",
]


def codes(species: int) -> list[int]:
    more = range(1, len(_FORMS.get(species, [])))
    return [FIRST_CODE + species, *(FORM_CODE + 10 * species + form for form in more)]


def by_form(species: int, count: np.ndarray, rng: np.random.Generator) -> dict[int, np.ndarray]:
    """A species' counts, dealt among its AOU codes."""
    forms = codes(species)
    if len(forms) == 1:
        return {forms[0]: count}
    return dict(zip(forms, rng.multinomial(count, [1 / len(forms)] * len(forms)).T, strict=True))


def fixed_width_list(species: int) -> bytes:
    widths = [6, 5, *[50] * 7]
    rows = [_HEADER, ["-" * width for width in widths]]
    rows += [[f"{seq:>6}", f"{code:05}", *names] for seq, code, *names in _rows(species)]
    lines = ["Simulated by avicube", " ", "Species list \u2013 every taxon is invented.", " "]
    lines += [" ".join(map(str.ljust, row, widths)) for row in rows]
    return "\r\n".join([*lines, ""]).encode("cp1252")


def csv_list(species: int) -> bytes:
    rows = [[name.replace("ORDER", "Order") for name in _HEADER], *_rows(species)]
    lines = [",".join(map(str, [*row[:4], *row[5:]])) for row in rows]  # no Spanish
    return "\r\n".join([*lines, ""]).encode("utf-8-sig")


def _rows(species: int) -> list[list]:
    taxa = []
    for index in range(species):
        epithet = scientific_name(index).split()[1]
        for code, (bracket, race) in zip(codes(index), _FORMS.get(index, [("", "")]), strict=True):
            taxa.append((code, bracket + common_name(index), epithet + race))
    higher = ["Simulaviformes", "Simulavidae", "Simulavis"]
    return [
        [seq, code, english, f"Oiseau simulé {seq}", f"Simulavis {epithet}", *higher, epithet]
        for seq, (code, english, epithet) in enumerate(taxa + _OTHERS, 1)
    ]
