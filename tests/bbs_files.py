"""A tiny release of the Breeding Bird Survey, written in the layouts that the USGS has used."""

import io
import json
import zipfile
from dataclasses import dataclass, field

import polars as pl

from avicube.store.manifest import MANIFEST, PANELS

KEY = "RouteDataID,CountryNum,StateNum,Route,RPID,Year"
TEN = f"{KEY},AOU,Count10,Count20,Count30,Count40,Count50,StopTotal,SpeciesTotal"
FIFTY = f"{KEY},AOU," + ",".join(f"Stop{stop}" for stop in range(1, 51))
CONDITIONS = {
    "Month": 6, "Day": 9, "ObsN": 1150175, "TotalSpp": None, "StartTemp": 50, "EndTemp": 68,
    "TempScale": "F", "StartWind": 1, "EndWind": 3, "StartSky": 0, "EndSky": 2,
    "StartTime": "0445", "EndTime": "0930", "Assistant": "NULL", "QualityCurrentID": 1,
    "RunType": 1,
}  # fmt: skip
ROUTES = """\
CountryNum,StateNum,Route,RouteName,Active,Latitude,Longitude,Stratum,BCR,RouteTypeID,RouteTypeDetailID
840,18,001,MILL POND,1   ,41.5000000  ,-72.2500000 ,12  ,30  ,1,1
840,18,002,OLD FORGE,0   ,41.7500000  ,-73.0000000 ,9   ,14  ,1,1
840,18,900,REFUGE,1   ,41.2500000  ,-72.5000000 ,12  ,30  ,1,2
124,04,001,RIVIÈRE,1   ,50.0000000  ,-111.0000000,38  ,11  ,1,1
840,87,001,NOTCH,1   ,44.0000000  ,-72.7500000 ,27  ,14  ,1,1
"""
SPECIES = [
    (7550, "Wood Thrush", "Hylocichla", "mustelina"),
    (7610, "American Robin", "Turdus", "migratorius"),
    (4120, "(Yellow-shafted Flicker) Northern Flicker", "Colaptes", "auratus auratus"),
    (4123, "(unid. Red/Yellow Shafted) Northern Flicker", "Colaptes", "auratus"),
    (4125, "hybrid Northern Flicker (Red x Yellow)", "Colaptes", "auratus auratus x auratus cafer"),
    (4660, "Willow Flycatcher", "Empidonax", "traillii"),
    (4661, "Alder Flycatcher", "Empidonax", "alnorum"),
    (4665, "unid. Alder Flycatcher / Willow Flycatcher", "Empidonax", "alnorum / traillii"),
    (534, "unid. gull", "Gull", "sp."),
    (6412, "Brewster's Warbler", "Vermivora", "cyanoptera x chrysoptera"),
    (4880, "American Crow", "Corvus", "brachyrhynchos"),
]
THRUSH, ROBIN, FLICKER = "Hylocichla mustelina", "Turdus migratorius", "Colaptes auratus"


@dataclass
class Run:
    state: int
    route: int
    year: int
    birds: dict
    conditions: dict = field(default_factory=dict)
    rpid: int = 101
    country: int = 840

    @property
    def key(self):
        number = f"{self.rpid % 10}{self.state:02}{self.route:03}{self.year}"
        return f"{number},{self.country},{self.state:02},{self.route:03},{self.rpid},{self.year}"


def usual_runs():
    return [
        Run(18, 1, 1995, {7550: 4, 7610: 12}),
        Run(18, 1, 2018, {7610: 9, 4120: 2, 4123: 1, 4125: 1, 534: 7}),
        Run(18, 1, 2018, {7550: 50}, {"RunType": 0}, rpid=102),
        Run(18, 1, 2019, {7550: 60}, {"RunType": 0, "QualityCurrentID": 0}),
        Run(18, 2, 2019, {7550: 3, 6412: 1, 7610: 25}),
        Run(18, 900, 2019, {7550: 70}, {"RunType": 0}),
        Run(4, 1, 2019, {7610: 5}, country=124),
        Run(87, 1, 2019, {7550: 8}),  # Vermont is in the weather file only
    ]


USUAL_COUNTS = {
    ("18-1", 1995): {THRUSH: 4, ROBIN: 12},
    ("18-1", 2018): {ROBIN: 9, FLICKER: 4},
    ("18-2", 2019): {THRUSH: 3, ROBIN: 25},
    ("4-1", 2019): {ROBIN: 5},
}


def table(header, rows):
    return "\n".join([header, *rows, ""])


def ten_stop(runs):
    rows = [
        f"{run.key},{code:05},{n - n // 2:<4},0   ,0   ,0   ,{n // 2:<4},1 ,{n:<4}"
        for run in runs
        for code, n in run.birds.items()
    ]
    return table(TEN, rows)


def fifty_stop(runs):
    rows = [
        f"{run.key},{code:05},{n - n // 2:<6},{'0     ,' * 48}{n // 2:<6}"
        for run in runs
        for code, n in run.birds.items()
    ]
    return table(FIFTY, rows)


def weather(runs):
    rows = [CONDITIONS | {"TotalSpp": len(run.birds)} | run.conditions for run in runs]
    lines = [
        ",".join([run.key, *map(str, row.values())]) for run, row in zip(runs, rows, strict=True)
    ]
    return table(",".join([KEY, *CONDITIONS]), lines)


def species_text(species=SPECIES):
    names = "English_Common_Name French_Common_Name Spanish_Common_Name ORDER Family Genus Species"
    rows = [["Seq", "AOU", *names.split()], ["-" * width for width in (6, 5, *[50] * 7)]]
    rows += [[f"{1:>6}", f"{c:05}", e, "Oiseau à é", "", "O", "F", g, s] for c, e, g, s in species]
    lines = [" ".join(map(str.ljust, row, (6, 5, *[50] * 7))) for row in rows]
    return table("Species List in Phylogenetic order.\n \nAOU = a number\n ", lines)


def species_csv(species=SPECIES):
    header = "Seq,AOU,English_Common_Name,French_Common_Name,Order,Family,Genus,Species"
    return table(header, [f'1,{c},"{e}",Oiseau à é,O,F,{g},{s}' for c, e, g, s in species])


def without(text, *columns):
    rows = [line.split(",") for line in text.splitlines()]
    kept = [i for i, name in enumerate(rows[0]) if name not in columns]
    return "".join(",".join(row[i] for i in kept) + "\n" for row in rows)


def packed(content):
    """Text as Windows saves it; a dict is a zip."""
    if isinstance(content, str):
        return content.replace("\n", "\r\n").encode("cp1252")
    if isinstance(content, bytes):
        return content
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, inner in content.items():
            archive.writestr(name, packed(inner))
    return buffer.getvalue()


def write(folder, files):
    for name, content in files.items():
        if content is not None:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(packed(content))
    return folder


def counted(runs):
    return [run for run in runs if run.state != 87]


def plain(runs=None):
    runs = runs or usual_runs()
    return {
        "counts.csv": ten_stop(counted(runs)),
        "weather.csv": weather(runs),
        "routes.csv": ROUTES,
        "SpeciesList.txt": species_text(),
    }


def layout(year):
    runs = usual_runs()
    states = {
        name: ten_stop(run for run in runs if run.state == state)
        for name, state in {"Connect": 18, "Alberta": 4}.items()
    }
    zips = {f"States/{name}.zip": {f"{name}.csv": text} for name, text in states.items()}
    stops = fifty_stop(run for run in counted(runs) if run.year >= 1997)
    passing = [Run(18, 1, 2018, {7550: 99})]
    extras = {
        "50-StopData/1997ToPresent_SurveyWide/Fifty1.zip": {"fifty1.csv": stops},
        "MigrantNonBreeder/Migrants.zip": {"Migrants.csv": fifty_stop(passing)},
        "MigrantNonBreeder/MigrantSummary.zip": {"MigrantSummary.csv": ten_stop(passing)},
        "VehicleData/VehicleData.zip": {"VehicleData.csv": table(f"{KEY},RecordedCar,Car1", [])},
    }
    small = {"routes.csv": ROUTES, "weather.csv": weather(runs)}
    zipped = {name.title().replace("Csv", "zip"): {name: text} for name, text in small.items()}
    listed = {"SpeciesList.txt": species_text()}
    if year == 2018:
        return zips | extras | zipped | listed
    extras = {
        f"{top}.zip": {name: inner for name, inner in extras.items() if name.startswith(top)}
        for top in ("50-StopData", "MigrantNonBreeder", "VehicleData")
    }
    if year <= 2022:
        return {"States.zip": zips} | extras | zipped | listed
    files = {"States.zip": {f"States/{name}.csv": text for name, text in states.items()}} | extras
    if year == 2023:
        return files | small | listed
    small = {name.capitalize(): text for name, text in small.items()}
    return files | small | {"SpeciesList.csv": species_csv().encode("utf-8-sig")}


class Stored:
    def __init__(self, store, name="bbs"):
        self.record = json.loads((store / MANIFEST).read_text())["sources"][PANELS + name]
        self.sites, self.surveys, self.rows = (
            pl.read_parquet(store / self.record["path"] / f"{table}.parquet")
            for table in ("sites", "surveys", "counts")
        )

    @property
    def counts(self):
        """By site and year, with every survey: what a survey lacks is a zero."""
        return {
            (site, year): dict(self.rows.filter(survey=survey).select("species", "count").rows())
            for survey, site, year in self.surveys.select("survey", "site", "year").rows()
        }
