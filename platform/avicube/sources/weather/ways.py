"""Which products can give a covariate, and what must be said of the result."""

from dataclasses import dataclass, field

import numpy as np

from avicube.errors import listing, suggest
from avicube.sources.weather.catalog import ADJECTIVES, Catalog, Product
from avicube.sources.weather.covariate import Covariate
from avicube.sources.weather.variables import fold, standard
from avicube.sources.weather.windows import NEED_DAYS, WHOLE_YEAR, Span, window_days

_TRANSFORMS = {"none": np.positive, "sqrt": np.sqrt, "log": np.log, "log1p": np.log1p}


@dataclass(frozen=True)
class Way:
    """A product, and what to ask of it."""

    product: Product
    asked: Covariate
    units: str
    remarks: list[str] = field(default_factory=list)  # if it is used
    fills_gaps: bool = True

    def transformed(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = _TRANSFORMS[self.asked.transform](values)
        return np.where(np.isfinite(values), values, np.nan)


def products_of(catalog: Catalog, variable: str, kinds: tuple[str, ...]) -> list[Product]:
    keys = dict.fromkeys([fold(variable), standard(variable)])
    return [product for key in keys if key for product in catalog.products(key, kinds)]


def find_ways(catalog: Catalog, one: Covariate, kinds: tuple[str, ...]) -> tuple[list[Way], str]:
    """Best first; or else why there is none."""
    products = products_of(catalog, one.variable, kinds)
    ready = [p for p in products if is_ready_made(p)]
    others = [p for p in products if p not in ready]
    ways = []
    if fold(one.name) != fold(one.variable):
        named = [p for p in catalog.products(fold(one.name), kinds) if is_ready_made(p)]
        plain = Covariate(name=one.name, variable=one.name)
        ways += [
            _ready_made(catalog, product, one, plain) for product in named if not product.derived
        ]
    computed = [_computed(catalog, product, one) for product in others if _suits(product, one)]
    # A year's mean must not stand in for the season of a place that the finer data miss.
    if not ways and (not computed or (one.window, one.statistic) == (WHOLE_YEAR, "mean")):
        plain = one.model_copy(update={"window": WHOLE_YEAR, "statistic": "mean"})
        ways += [_ready_made(catalog, product, one, plain) for product in ready]
    if others:
        steps = listing({ADJECTIVES[product.step]: 0 for product in others})
        why = f"the {one.statistic} over its window needs finer data than {steps} {one.variable}"
    else:
        held = catalog.variables.values()
        why = f"the store's weather has no {one.variable}, only {listing(sorted(held), 20)}"
        return ways, f"no value: {why}.{suggest(one.variable, held)}"
    return ways + computed, f"no value: {why}."


def is_ready_made(product: Product) -> bool:
    return product.step == "year" and product.kind in ("site", "cell")


def _suits(product: Product, one: Covariate) -> bool:
    if product.step == "year":
        return one.window == WHOLE_YEAR and one.statistic in ("mean", "sum", "monthly_total")
    return product.step == "day" or one.statistic not in NEED_DAYS


def _ready_made(catalog: Catalog, product: Product, one: Covariate, asked: Covariate) -> Way:
    # Such a column is no amount a year, to be shared among the days.
    if product.variable == "prcp":
        asked = asked.model_copy(update={"statistic": "sum"})
    unused = [
        key for key in ("window", "lag", "transform") if getattr(one, key) != getattr(asked, key)
    ]
    unused += ["statistic"] * (one.statistic not in ("mean", asked.statistic))
    remark = f"taken ready-made from {product.title}, without the recipe's {listing(unused)}."
    return Way(product, asked, _within(asked, catalog.units(product)), [remark] * bool(unused))


def _computed(catalog: Catalog, product: Product, one: Covariate) -> Way:
    units, remarks = catalog.units(product), []
    if product.variable == "prcp":
        units = {"sum": "mm", "monthly_total": "mm/month"}.get(one.statistic, "mm/day")
    elif units and one.statistic in ("sum", "monthly_total"):
        units += " day"
    between = product.step == "month" and one.statistic == "monthly_sd"
    if between:
        remarks.append("monthly data give the sd between months, not that of the days within them.")
    elif product.step == "month":
        spans = [Span.of(window_days(one.window, year), "month", ()) for year in (2000, 2001)]
        if any((span.inside < span.length).any() for span in spans):
            remarks.append(
                "the window splits a month, and the data are monthly, so each month was weighted "
                "by its days in the window."
            )
    return Way(product, one, _within(one, units), remarks, fills_gaps=not between)


def _within(one: Covariate, units: str) -> str:
    return units if one.transform == "none" or not units else f"{one.transform}({units})"
