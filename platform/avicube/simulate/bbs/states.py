"""The survey's states, provinces and Bird Conservation Regions (BCRs).

Codes are those of the USGS. Centres are the rounded means of the routes in its 2022 release.
"""

from typing import NamedTuple


class State(NamedTuple):
    name: str
    number: int
    file: str
    lon: float
    lat: float
    radius_km: float
    bcrs: tuple[int, ...]  # the one with most routes first

    @property
    def country(self) -> int:
        return 124 if self.name.startswith("CA") else 840


STATES = [
    State("CA-AB", 4, "Alberta", -113.7, 52.8, 410, (11, 6, 10, 7, 8)),
    State("CA-BC", 11, "BritCol", -122.8, 52.0, 490, (10, 5, 9, 6, 4)),
    State("CA-MB", 45, "Manitob", -98.4, 51.3, 400, (11, 6, 8, 12, 7, 3)),
    State("CA-NB", 56, "NBrunsw", -66.3, 46.6, 140, (14,)),
    State("CA-NL", 57, "Newfoun", -57.8, 50.5, 320, (8, 7, 3)),
    State("CA-NS", 65, "NovaSco", -63.5, 45.1, 120, (14,)),
    State("CA-NT", 43, "NWTerri", -120.6, 63.2, 540, (6, 7, 3, 4)),
    State("CA-NU", 62, "Nunavut", -83.3, 74.0, 630, (3, 7)),
    State("CA-ON", 68, "Ontario", -83.2, 46.9, 500, (12, 13, 8, 7)),
    State("CA-PE", 75, "PEI", -63.3, 46.5, 40, (14,)),
    State("CA-QC", 76, "Quebec", -72.3, 47.9, 610, (12, 8, 14, 13, 7, 3)),
    State("CA-SK", 79, "Saskatc", -106.0, 52.4, 400, (11, 6, 8, 7)),
    State("CA-YT", 93, "Yukon", -135.4, 62.1, 350, (4, 3, 5, 6)),
    State("US-AK", 3, "Alaska", -148.5, 61.7, 610, (4, 5, 2, 3, 1)),
    State("US-AL", 2, "Alabama", -86.8, 32.8, 180, (27, 28, 24, 29)),
    State("US-AR", 7, "Arkansa", -92.5, 34.9, 190, (25, 26, 24)),
    State("US-AZ", 6, "Arizona", -111.7, 34.1, 270, (33, 34, 16, 35)),
    State("US-CA", 14, "Califor", -119.9, 37.4, 320, (32, 33, 5, 15, 9)),
    State("US-CO", 17, "Colorad", -105.8, 38.9, 260, (16, 18, 10)),
    State("US-CT", 18, "Connect", -72.8, 41.6, 60, (30, 14, 28)),
    State("US-DE", 21, "Delawar", -75.4, 38.9, 40, (30,)),
    State("US-FL", 25, "Florida", -82.6, 28.5, 190, (31, 27)),
    State("US-GA", 27, "Georgia", -83.4, 32.6, 200, (27, 29, 28)),
    State("US-IA", 36, "Iowa", -93.4, 42.0, 190, (22, 11, 23)),
    State("US-ID", 33, "Idaho", -114.6, 44.5, 230, (9, 10, 16)),
    State("US-IL", 34, "Illinoi", -89.2, 40.1, 190, (22, 24, 23)),
    State("US-IN", 35, "Indiana", -86.3, 40.1, 150, (22, 24, 23)),
    State("US-KS", 38, "Kansas", -98.0, 38.6, 230, (19, 22, 18)),
    State("US-KY", 39, "Kentuck", -85.4, 37.6, 160, (24, 28, 27, 26)),
    State("US-LA", 42, "Louisia", -92.1, 31.0, 170, (25, 26, 37, 27)),
    State("US-MA", 47, "Massach", -71.8, 42.2, 70, (30, 14, 28)),
    State("US-MD", 46, "Marylan", -76.8, 39.0, 80, (30, 29, 28)),
    State("US-ME", 44, "Maine", -69.2, 45.3, 140, (14, 30)),
    State("US-MI", 49, "Michiga", -85.4, 44.3, 190, (12, 23, 22)),
    State("US-MN", 50, "Minneso", -94.1, 46.2, 230, (12, 11, 23, 22)),
    State("US-MO", 52, "Missour", -92.5, 38.4, 210, (22, 24, 26)),
    State("US-MS", 51, "Mississ", -89.8, 32.7, 180, (27, 26)),
    State("US-MT", 53, "Montana", -110.3, 47.0, 310, (10, 17, 11)),
    State("US-NC", 63, "NCaroli", -79.3, 35.6, 180, (27, 29, 28)),
    State("US-ND", 64, "NDakota", -100.2, 47.4, 210, (11, 17)),
    State("US-NE", 54, "Nebrask", -99.7, 41.5, 220, (19, 18, 22, 11, 17)),
    State("US-NH", 58, "NHampsh", -71.5, 43.7, 80, (14, 30)),
    State("US-NJ", 59, "NJersey", -74.7, 40.0, 70, (30, 28, 29)),
    State("US-NM", 60, "NMexico", -106.3, 34.6, 280, (16, 35, 18, 34)),
    State("US-NV", 55, "Nevada", -116.9, 39.5, 270, (9, 33, 15)),
    State("US-NY", 61, "NYork", -75.5, 42.9, 180, (13, 28, 14, 30)),
    State("US-OH", 66, "Ohio", -82.7, 40.2, 160, (28, 22, 13, 23, 24)),
    State("US-OK", 67, "Oklahom", -97.5, 35.5, 210, (19, 25, 21, 22, 18, 24)),
    State("US-OR", 69, "Oregon", -120.8, 44.0, 250, (9, 5, 10)),
    State("US-PA", 72, "Pennsyl", -77.6, 40.8, 170, (28, 29, 13)),
    State("US-RI", 77, "RhodeIs", -71.6, 41.7, 30, (30,)),
    State("US-SC", 80, "SCaroli", -81.0, 34.1, 140, (27, 29, 28)),
    State("US-SD", 81, "SDakota", -101.1, 44.3, 220, (17, 11, 18, 19, 22)),
    State("US-TN", 82, "Tenness", -86.2, 35.8, 160, (28, 24, 27, 26)),
    State("US-TX", 83, "Texas", -98.9, 31.0, 410, (21, 35, 18, 36, 37, 25, 19, 20)),
    State("US-UT", 85, "Utah", -111.5, 39.5, 230, (16, 9, 10)),
    State("US-VA", 88, "Virgini", -78.8, 37.5, 160, (28, 29, 30, 27)),
    State("US-VT", 87, "Vermont", -72.7, 44.0, 80, (14, 13)),
    State("US-WA", 89, "Washing", -120.5, 47.4, 210, (9, 5, 10)),
    State("US-WI", 91, "Wiscons", -90.0, 44.6, 190, (23, 12, 22)),
    State("US-WV", 90, "W_Virgi", -80.5, 38.7, 130, (28,)),
    State("US-WY", 92, "Wyoming", -107.5, 43.0, 250, (10, 17, 16, 18)),
]

# For BCRs 1 to 37: longitude, latitude, and the commonest of the old physiographic strata.
BCRS = [
    (-177, 52, 99), (-160, 61, 99), (-111, 71, 99), (-142, 62, 68), (-126, 48, 93), (-112, 55, 29),
    (-78, 55, 25), (-79, 50, 29), (-118, 44, 89), (-115, 47, 64), (-105, 49, 30), (-84, 47, 28),
    (-78, 44, 18), (-69, 46, 28), (-120, 39, 66), (-108, 38, 62), (-105, 45, 39), (-103, 38, 36),
    (-99, 38, 34), (-99, 30, 53), (-97, 32, 8), (-90, 40, 31), (-88, 43, 16), (-89, 37, 14),
    (-94, 33, 4), (-91, 33, 5), (-84, 33, 4), (-80, 39, 13), (-80, 36, 11), (-74, 40, 4),
    (-81, 27, 2), (-120, 36, 92), (-115, 34, 82), (-110, 33, 81), (-105, 31, 56), (-99, 28, 7),
    (-94, 29, 6),
]  # fmt: skip
