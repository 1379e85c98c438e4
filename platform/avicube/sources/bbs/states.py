"""The survey's own numbers for countries and states, from a release's RegionCodes.txt."""

import polars as pl

CANADA, MEXICO, UNITED_STATES = 124, 484, 840

_COUNTRIES = {CANADA: "CA", MEXICO: "MX", UNITED_STATES: "US"}
# Each StateNum, then its ISO 3166-2 code.
_STATES = {
    CANADA: "04AB 11BC 43NT 45MB 56NB 57NL 62NU 65NS 68ON 75PE 76QC 79SK 93YT",
    MEXICO: "01AGU 02BCN 03BCS 04CAM 05CHP 06CHH 07COA 08COL 09CMX 10DUR 11GUA 12GRO 13HID 14JAL "
    "15MEX 16MIC 17MOR 18NAY 19NLE 20OAX 21PUE 22QUE 23ROO 24SLP 25SIN 26SON 27TAB 28TAM 29TLA "
    "30VER 31YUC 32ZAC",
    UNITED_STATES: "02AL 03AK 06AZ 07AR 14CA 17CO 18CT 21DE 22DC 25FL 27GA 33ID 34IL 35IN 36IA "
    "38KS 39KY 42LA 44ME 46MD 47MA 49MI 50MN 51MS 52MO 53MT 54NE 55NV 58NH 59NJ 60NM 61NY 63NC "
    "64ND 66OH 67OK 69OR 72PA 74PR 77RI 80SC 81SD 82TN 83TX 85UT 87VT 88VA 89WA 90WV 91WI 92WY",
}
STATES = {
    (country, int(state[:2])): f"{_COUNTRIES[country]}-{state[2:]}"
    for country, states in _STATES.items()
    for state in states.split()
}

_country, _state = pl.col("countrynum"), pl.col("statenum")

# For a file with no CountryNum. Canada and the United States share one series of numbers.
COUNTRY = (
    pl.when(_state.is_in([state for country, state in STATES if country == CANADA]))
    .then(CANADA)
    .otherwise(UNITED_STATES)
)
STATE = pl.format("{}-{}", _country, _state).replace_strict(
    {f"{country}-{state}": label for (country, state), label in STATES.items()},
    default=pl.format("{}-{}", _country.cast(pl.String).replace(_COUNTRIES), _state),
)
# Mexico numbers its states from 1 again.
SITE = (
    pl.when(_country.is_in([CANADA, UNITED_STATES]))
    .then(pl.format("{}-{}", _state, "route"))
    .otherwise(pl.format("{}-{}-{}", _country, _state, "route"))
)
