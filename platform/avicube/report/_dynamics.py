"""The report's section on the `dynamics` group."""

from collections.abc import Iterator

import xarray as xr
from markupsafe import Markup

from avicube.report._dynamics_across import Across
from avicube.report._dynamics_charts import draw_totals
from avicube.report._dynamics_words import Account
from avicube.report._figures import Entry, Plate, Table
from avicube.report._results import each_species, panels

_TERMS = {
    "Survival": "The chance that a bird on a route is there a year later. To leave is to be lost. "
    "Like recruits and detection, it is given for covariates at their centres or first levels.",
    "Recruits": "New birds on a route in a year, whether hatched or arrived. Under the model "
    "autoreg they are per bird.",
    "Detection": "The chance that a bird which is present is counted.",
    "Birds a year": "The slope of the species' abundance, counted or not, over all its routes.",
    "Recruitment and loss rates": "Recruits, and birds lost, over the birds of the year before. "
    "The growth rate is their difference. Birds are added up before they are divided.",
    "Null run": "The whole analysis again, on one set of counts simulated from the fitted model "
    "with constant survival and recruitment. It shows what the model yields by itself.",
    "Class": "One of the eight of Leroy et al., from the signs and sizes of the slopes of the "
    "recruitment and loss rates. The growth rate falls in 1 to 4, and rises in 5 to 8. Every "
    "slope gives a class, however uncertain it is.",
    "Misfit": "Counts simulated from the model differ clearly from the real ones. The estimates "
    "can then be far off and the intervals are too narrow, so the table has them in grey. To pass "
    "these checks does not prove the model.",
    "Sandwich error": "A standard error with routes as the sample, which does not assume that the "
    "model fits. Where it is the larger, use it. It does not remove a bias.",
    "Best variant": "The trends in recruitment or survival that best predict held-out routes, of "
    "those that beat constant rates by over 2 in log-likelihood and over two standard errors.",
}


class Dynamics:
    title = "Dynamics"
    caveat = (
        "Survival and recruitment are inferred from counts of unmarked birds, and rest on the "
        "model. With constant recruitment per route, the rate per bird tends to fall as a "
        "population grows. A slope or a class is therefore evidence about birds only "
        "where it differs from the null run's, and where the model fits."
    )

    def __init__(self, group: xr.Dataset) -> None:
        self.group = group
        self.variables = tuple(
            str(name)
            for name, one in group.data_vars.items()
            if "species" in one.dims and not {"site", "draw"} & set(one.dims)
        )

    def terms(self) -> dict[str, str]:
        return _TERMS

    def definitions(self) -> Markup:
        return Markup()

    def across(self) -> tuple[list[str], Iterator[Plate]]:
        across = Across(self.group)
        return across.warnings(), across.plates()

    def overview(self) -> Table:
        small = self.group[[v for v in self.variables if "year" not in self.group[v].dims]]
        rows = [Account(species).row() for species in each_species(small)]
        table = {header: [row[header] for row in rows] for header in rows[0]}
        if len(set((own := panels(self.group)).values()) - {""}) > 1:
            return {"Panel": [Entry(panel) for panel in own.values()]} | table
        return table

    def summary(self, species: xr.Dataset) -> str:
        return Account(species).reading()

    def plates(self, species: xr.Dataset) -> Iterator[Plate]:
        account = Account(species)
        if not account.ok:
            if table := account.coefficients():
                yield Plate("Where the fit stopped: not estimates", "", table)
            yield Plate("Diagnostics", "", account.diagnostics(), "side")
            return
        if charts := draw_totals(species):
            caption = "Posterior means ± 1.96 sd. The axes need not start at 0."
            yield Plate("Totals over the routes", caption, charts, "wide")
        if table := account.slopes():
            yield Plate("Slopes", "A year, with 95% intervals.", table, "wide")
        caption = (
            "On the log or logit scale. The natural scale is the mean and interval transformed."
        )
        yield Plate("Coefficients", caption, account.coefficients() or None, "wide")
        tables = {
            "Predictive checks": (
                account.checks(),
                "p is the share of the model's simulations in which the statistic is larger.",
            ),
            "Cross-validation of variants": (
                account.variants(),
                "Gains are in the log-likelihood of held-out routes, over constant rates. The two "
                "trends are from the model with both.",
            ),
            "Diagnostics": (account.diagnostics(), ""),
        }
        for title, (table, caption) in tables.items():
            yield Plate(title, caption if table else "None was made.", table or None, "side")
