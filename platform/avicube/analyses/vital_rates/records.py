"""What the compiled likelihood reads and writes. All fields are doubles, so JAX can carry them."""

import numpy as np

from avicube.analyses.vital_rates.tables import Cells, Counts

MOST_COMPONENTS = 10
_MONTHS = 12


def _doubles(**shapes: int | tuple[int, ...]) -> np.dtype:
    return np.dtype([(name, np.float64, shape) for name, shape in shapes.items()])


# A pair is by stage, or else is of survival and fecundity. The years' effects follow this record.
PARAMETERS = _doubles(
    survival=2,
    resident=2,
    confirmed=2,  # the chance that a resident shows it in its first year
    breeding=(),  # the chance that a cell's juveniles are not a structural zero
    fecundity=(),
    capture=2,  # logit, in a month of mean effort
    effort=(),
    density=2,
    weather=(2, MOST_COMPONENTS),
)
HEAD = PARAMETERS.itemsize // 8

# The fields of Cells and Counts, after the lengths of their axes.
CELL = _doubles(
    months=(),
    components=(),
    year=(),
    goes_on=(),
    sampled=(),
    birds=2,
    survived=2,
    new=(2, 2),
    returned=(2, 2),
    last=(),
    young=(),
    breeding=(),
    weather=MOST_COMPONENTS,
    effort=_MONTHS,
    netting=_MONTHS,
    exposed=(2, _MONTHS),
    caught=(2, _MONTHS),
)

RATES = _doubles(
    seen=2,  # the chance of a capture in the year
    missed=2,
    abundance=2,
    density=(),
    shift=2,  # of logit survival and log fecundity, from density, weather and the year
    survival=2,
    never=2,  # the chance that a resident is not caught in any later year
    young=(),  # juveniles expected in the nets, but for structural zeros
    # For the gradient.
    by_capture=2,
    by_effort=2,
    by_missed=2,
    by_abundance=2,
    by_shift=2,
)


def pack(cells: Cells, counts: Counts) -> np.ndarray:
    table, own = np.zeros(len(cells.year), CELL), cells._asdict() | counts._asdict()
    table["months"], table["components"] = len(cells.effort), len(cells.weather)
    for name in own.keys() & set(CELL.names or ()):
        values = np.moveaxis(own[name], -1, 0)
        table[name][tuple(map(slice, values.shape))] = values
    return table


def split(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Views of one vector: its record of PARAMETERS, and its effects as (2, year)."""
    return vector[:HEAD].view(PARAMETERS), vector[HEAD:].reshape(2, -1)


def heads(vectors: np.ndarray) -> np.ndarray:
    """The record of PARAMETERS of each of several vectors."""
    return vectors[:, :HEAD].copy().view(PARAMETERS)[:, 0]
