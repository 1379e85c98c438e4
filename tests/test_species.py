"""Joining names. Sources are only records here; test_species_lists.py has real stores."""

import tempfile
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import avicube
from avicube.errors import InputError
from avicube.sources.commit import commit_ingest
from avicube.sources.species.join import rejoin
from avicube.sources.species.listing import traits
from avicube.store.manifest import Store, empty_manifest, open_store
from avicube.store.writer import writing

THRUSH, HAWK, OLD_HAWK = "Hylocichla mustelina", "Astur cooperii", "Accipiter cooperii"
WREN, WINTER, PACIFIC = (f"Troglodytes {n}" for n in ("troglodytes", "hiemalis", "pacificus"))
ALDER, WILLOW = "Empidonax alnorum", "Empidonax traillii"
CANUS, SHORT = "Larus canus", "Larus brachyrhynchus"


class Names:
    def __init__(self, folder):
        self.folder, self.store = folder, folder / "store"

    def add(self, source, species, **record):
        """`species` is labels, or English names by label. Returns what the user is told."""
        species = species if isinstance(species, dict) else dict.fromkeys(species, "")
        if source != "ebird":
            record = {"kind": "bbs" if source.startswith("bbs") else "counts"} | record
            source = f"panels/{source}"
        with writing(self.store, "test", create=True) as writer:
            path = writer.relative(writer.new_version("panel"))
            writer.manifest["sources"][source] = record | {"species": species, "path": path}
            return "\n".join(commit_ingest(writer))

    def list(self, name, *lines):
        (self.folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return str(avicube.ingest_species(self.folder / name, self.store))

    @property
    def taxa(self):
        return open_store(self.store).taxa()

    def of(self, source):
        return open_store(self.store).labels(source if source == "ebird" else f"panels/{source}")

    def trait(self, trait):
        return dict(traits(open_store(self.store)).select("species", trait).rows())


@pytest.fixture
def names(tmp_path):
    return Names(tmp_path)


def test_ebird_alone_keeps_its_names_and_says_nothing(names):
    species = {HAWK: "Cooper's Hawk", OLD_HAWK: "Cooper's Hawk", "woothr": "woothr"}
    assert names.add("ebird", species) == ""
    assert list(open_store(names.store).species().items()) == sorted(species.items())
    assert not any(taxon["aliases"] or taxon["warnings"] for taxon in names.taxa.values())


@pytest.mark.parametrize(
    ("label", "way"),
    [
        ("astur_COOPERII", "scientific name"),
        ("Astur  cooperii", "scientific name"),
        ("coopers_hawk", "English name"),
        ("Cooper\N{RIGHT SINGLE QUOTATION MARK}s-Hawk", "English name"),
        ("coha", "code"),
        ("03330", "code"),
    ],
)
def test_a_label_joins_by_any_kind_of_name(names, label, way):
    names.list("codes.csv", "code,aou,common_name", "COHA,3330,Cooper's Hawk")
    names.add("ebird", {HAWK: "Cooper's Hawk"})
    names.add("plots", [label])
    taxon = names.taxa[HAWK]
    assert taxon["labels"] == {"ebird": [HAWK], "panels/plots": [label]}
    assert taxon["joined_by"]["panels/plots"] == {label: way}
    assert {"COHA", "3330", label} <= set(taxon["aliases"])
    assert (taxon["common_name"], taxon["warnings"]) == ("Cooper's Hawk", [])


def test_the_name_comes_from_the_best_table(names):
    names.add("plots", ["Cooper's Hawk", "XXXX"])
    assert names.taxa["XXXX"]["common_name"] == "XXXX"
    steps = [
        lambda name: names.list("t.csv", "sci_name,species,mass", f"{name},Cooper's Hawk,1"),
        lambda name: names.add("bbs", {name: "Cooper's Hawk"}),
        lambda name: names.add("ebird", {name: "Cooper's Hawk"}),
        lambda name: names.list("a.csv", "latin,english", f"{name},Cooper's Hawk"),
        lambda name: names.list("b.csv", "latin,english", f"{name},Cooper's Hawk"),
    ]
    genera = [f"{genus} cooperii" for genus in ("Falco", "Nisus", "Accipiter", "Astur", "Cooperia")]
    for step, name in zip(steps, genera, strict=True):
        step(name)
        assert list(names.taxa) == [name, "XXXX"]
    assert set(genera[:-1]) <= set(names.taxa[name]["aliases"])


def test_a_new_genus_is_told_once_and_is_no_doubt(names):
    names.add("ebird", {"Nannopterum auritum": "Double-crested Cormorant"})
    told = names.add("bbs", {"Phalacrocorax auritus": "Double-crested Cormorant", THRUSH: "Thrush"})
    assert "Phalacrocorax auritus (Double-crested Cormorant) of panel bbs is joined by Eng" in told
    assert f"panel bbs that join no other source or list, 1: {THRUSH}" in told
    assert names.taxa["Nannopterum auritum"]["warnings"] == []
    told = names.add("plots", [f"bird{n}" for n in range(30)])
    assert "24 more (all in `avicube status --names`)" in told
    assert "bbs" not in told
    assert len(names.of("plots")) == 30


def test_a_changed_concept_is_a_doubt_until_the_crosswalk_settles_it(names):
    names.add("ebird", {CANUS: "Common Gull", SHORT: "Short-billed Gull"})
    told = names.add("bbs", {CANUS: "Mew Gull"})
    (warning,) = names.taxa[CANUS]["warnings"]
    assert "Mew Gull" in warning and "Common Gull" in warning and warning in told
    names.list("walk.csv", "from,to", f"{CANUS},{CANUS}")
    assert (names.of("bbs"), names.taxa[CANUS]["warnings"]) == ({CANUS: [CANUS]}, [])
    for row in (f"{CANUS},{SHORT},BBS", f"Mew Gull,{SHORT},"):
        names.list("walk.csv", "old_name,new_name,source", row)
        assert names.of("bbs") == {SHORT: [CANUS]}
        assert names.of("ebird") == {CANUS: [CANUS], SHORT: [SHORT]}


def test_a_join_by_english_name_to_another_epithet_can_be_undone(names):
    names.list("traits.csv", "scientific_name,range", "Circus hudsonius,America")
    names.add("ebird", {"Circus hudsonius": "Northern Harrier"})
    names.add("bbs", {"Circus cyaneus": "Northern Harrier"})
    assert "more than the genus" in names.taxa["Circus hudsonius"]["warnings"][0]
    names.list("walk.csv", "from,to", "Circus cyaneus,Circus cyaneus")
    assert names.trait("range") == {"Circus cyaneus": None, "Circus hudsonius": "America"}


def test_a_code_carries_the_doubt_of_the_list_that_explains_it(names):
    names.list("codes.csv", "code,latin,english", f"MEGU,{CANUS},Mew Gull")
    names.list("new.csv", "latin,english", f"{CANUS},Common Gull")
    names.add("plots", ["MEGU"])
    assert "through Larus canus (Mew Gull) of codes.csv" in names.taxa[CANUS]["warnings"][0]


def test_numbers_are_codes_only_through_a_list(names):
    names.add("bbs", {THRUSH: "Wood Thrush", "4882": ""}, codes={THRUSH: [7550]})
    names.add("euring", ["7550", "4882"])
    assert names.of("euring") == {"7550": ["7550"], "4882 (panel euring)": ["4882"]}
    assert names.taxa[THRUSH]["aliases"] == ["7550"]
    names.list("aou.csv", "aou,scientific_name", f"7550,{THRUSH}")
    assert names.of("euring")[THRUSH] == ["7550"]
    assert "7550 of panel euring is ambiguous" in names.list("e.csv", "euring,latin", "7550,Ab cde")
    assert "7550" in names.of("euring")
    names.list("walk.csv", "from,to", "7550,Ab cde")
    assert (names.of("euring")["Ab cde"], names.of("bbs")[THRUSH]) == (["7550"], [THRUSH])


def test_a_list_of_other_numbers_does_not_rename_the_bbs(names):
    names.list("e.csv", "euring,latin", "7550,Ab cde")
    names.add("bbs", {THRUSH: "Wood Thrush"}, codes={THRUSH: [7550]})
    assert list(names.taxa) == [THRUSH]


def test_two_releases_of_the_bbs_join_by_their_numbers(names):
    names.add("bbs1", {CANUS: "Mew Gull"}, codes={CANUS: [550]}, years=[1966, 2018])
    names.add("bbs2", {SHORT: "Short-billed Gull"}, codes={SHORT: [550]}, years=[1966, 2024])
    assert names.of("bbs1") == {SHORT: [CANUS]}
    assert "joined by code" in names.taxa[SHORT]["warnings"][0]


def test_two_labels_of_one_source_stay_apart_until_lumped(names):
    names.add("ebird", {THRUSH: "Wood Thrush"})
    assert "seem to be one species" in names.add("plots", [THRUSH, "Wood Thrush"])
    assert names.of("plots") == {THRUSH: [THRUSH], "Wood Thrush": ["Wood Thrush"]}
    assert all(taxon["warnings"] for taxon in names.taxa.values())
    told = names.list("walk.csv", "from,to", f"Wood Thrush,{THRUSH}")
    assert names.of("plots") == {THRUSH: [THRUSH, "Wood Thrush"]}
    assert names.taxa[THRUSH]["warnings"] == []
    assert "fewer birds" not in told


def test_spellings_of_one_label_clash_with_no_other_source(names):
    assert "seem to be one species" in names.add("plots", ["Robin", "robin"])
    assert list(names.taxa) == ["Robin", "robin"]
    names.list("walk.csv", "from,to", "robin,Robin")
    assert names.of("plots") == {"Robin": ["Robin", "robin"]}


def test_ambiguous_names_do_not_join(names):
    told = names.list("c.csv", "code,latin,english", "X1,Aa bbb,Robin", "X1,Cc ddd,Robin")
    assert "so they join none: X1" in told
    assert names.add("plots", ["Robin", "X1"]).count("is ambiguous: it can be Aa bbb or Cc") == 2
    assert list(names.taxa) == ["Robin", "X1"]
    assert "Robin can be Aa bbb or Cc ddd" in names.list("walk.csv", "from,to", "X1,Robin")
    assert list(names.taxa) == ["Robin", "X1"]


def test_a_later_list_decides_a_code_without_merging_its_meanings(names):
    names.list("a.csv", "code,latin,english", "CAGO,Anser aaa,Goose")
    names.list("b.csv", "code,latin,english", "CAGO,Carduelis bbb,Finch")
    names.add("plots", ["CAGO", "Goose"])
    assert names.of("plots") == {"Anser aaa": ["Goose"], "Carduelis bbb": ["CAGO"]}
    assert "also that of Anser aaa" in names.taxa["Carduelis bbb"]["warnings"][0]
    assert "CAGO" not in names.taxa["Anser aaa"]["aliases"]


def test_a_renamed_species_keeps_its_names_and_traits(names):
    names.list("traits.csv", "scientific_name,code,mass", f"{OLD_HAWK},COHA,400")
    names.add("bbs", {OLD_HAWK: "Cooper's Hawk"})
    names.add("plots", ["COHA"])
    told = names.list("walk.csv", "from,to", f"{OLD_HAWK},{HAWK}", "Raphus cucullatus,Dodo")
    assert "match nothing in the store, 1: Raphus cucullatus -> Dodo" in told
    assert (names.of("bbs"), names.of("plots")) == ({HAWK: [OLD_HAWK]}, {HAWK: ["COHA"]})
    taxon = names.taxa[HAWK]
    assert (taxon["common_name"], taxon["aliases"]) == ("Cooper's Hawk", [OLD_HAWK, "COHA"])
    assert names.trait("mass") == {HAWK: 400}


def test_the_crosswalk_finds_traits_under_an_old_name(names):
    names.add("plots", [HAWK])
    names.list("mass.csv", "scientific_name,mass", f"{OLD_HAWK},400")
    assert names.trait("mass") == {HAWK: None}
    assert "match nothing" not in names.list("walk.csv", "from,to", f"{OLD_HAWK},{HAWK}")
    assert names.trait("mass") == {HAWK: 400}


@pytest.mark.parametrize("lump", ["Empidonax alnorum/traillii", WILLOW])
def test_a_lump_has_the_traits_on_which_its_members_agree(names, lump):
    rows = f"{ALDER},Tyrannidae,Boreal", f"{WILLOW},Tyrannidae,Generalist"
    names.list("traits.csv", "species,Family,Breeding.Biome", *rows)
    names.add("bbs", {WILLOW: "Willow Flycatcher", ALDER: "Alder Flycatcher"})
    names.add("plots", [ALDER])
    told = names.list("walk.csv", "from,to", f"{ALDER},{lump}", f"{WILLOW},{lump}")
    assert names.of("bbs") == {lump: [ALDER, WILLOW]}
    assert f"{lump} is {ALDER} + {WILLOW} in panel bbs" in told
    assert f"panel plots has only {ALDER}" in told
    assert traits(open_store(names.store)).rows() == [(lump, "Tyrannidae", None)]
    assert names.taxa[lump]["common_name"] == ("Willow Flycatcher" if lump == WILLOW else lump)


def test_a_split_keeps_the_old_taxon_whole(names):
    names.add("ebird", {WREN: "Eurasian Wren", WINTER: "Winter Wren", PACIFIC: "Pacific Wren"})
    names.add("bbs", {WREN: "Winter Wren"})
    rows = [f"{WREN},{daughter}" for daughter in (WREN, WINTER, PACIFIC)]
    assert "may thus mean either" in names.list("split.csv", "from,to", *rows)
    assert names.of("bbs") == {WREN: [WREN]}

    told = names.list("split.csv", "from,to,source", *(f"{row},bbs" for row in rows))
    assert names.of("bbs") == {f"{WREN} sensu lato": [WREN]}
    assert names.of("ebird") == {name: [name] for name in (WREN, WINTER, PACIFIC)}
    for taxon in names.taxa.values():
        (warning,) = taxon["warnings"]
        assert "cannot be divided" in warning

    names.list("t.csv", "latin,family,range", f"{WREN},Wrens,Europe", f"{WINTER},Wrens,America")
    assert traits(open_store(names.store)).row(-1) == (f"{WREN} sensu lato", "Wrens", None)

    # Doing as the message says.
    advised = f"{WINTER},{WREN}", f"{PACIFIC},{WREN}"
    assert "'{}' and '{}'".format(*advised) in told
    names.list("lump.csv", "from,to", *advised)
    assert list(names.taxa) == [WREN]
    assert names.of("ebird") == {WREN: [WINTER, PACIFIC, WREN]}
    assert not any("divided" in warning for warning in names.taxa[WREN]["warnings"])


def test_old_counts_leave_the_daughter_that_has_their_english_name(names):
    names.add("ebird", {WINTER: "Winter Wren", PACIFIC: "Pacific Wren"})
    names.add("plots", ["Winter Wren"])
    names.list("split.csv", "from,to", f"Winter Wren,{WINTER}", f"Winter Wren,{PACIFIC}")
    assert list(names.taxa) == [WINTER, PACIFIC, "Winter Wren"]


def test_chains_are_followed_and_circles_refused(names):
    names.add("plots", ["A", "D"])
    names.add("other", ["A"])
    names.list("one.csv", "from,to,source", "A,B,", "B,C,plots", "D,E,", "E,F,", "E,G,")
    assert (names.of("plots"), names.of("other")) == ({"C": ["A"], "E": ["D"]}, {"B": ["A"]})
    assert "E is split into F and G" in names.taxa["E"]["warnings"][0]
    before = names.taxa
    with pytest.raises(InputError, match=r"circle.*C -> A \(two.csv\).*\(one.csv\)"):
        names.list("two.csv", "from,to", "C,A")
    assert names.taxa == before
    names.list("two.csv", "from,to", "A,Z")
    assert names.of("other") == {"Z": ["A"]}


SCIENTIFIC = ["Aa bbb", "Aa ccc", "Dd bbb", "Dd eee"]
ENGLISH = ["Big Tit", "big-tit", "Wren", "Crow"]
CODES = ["WREN", "AABB", "12", "012"]
scientific, english, code = map(st.sampled_from, (SCIENTIFIC, ENGLISH, CODES))
anything = st.sampled_from([*SCIENTIFIC, *ENGLISH, *CODES, "aa_bbb"])
named = st.dictionaries(scientific, english, min_size=1)
labels = st.lists(anything, min_size=1, unique=True)


@settings(max_examples=25)
@given(
    st.fixed_dictionaries({"ebird": named, "bbs": named, "one": labels, "two": labels}),
    st.lists(st.tuples(scientific, english, code), min_size=1, max_size=4),
    st.lists(st.tuples(anything, scientific, st.sampled_from(["", "bbs", "one"])), max_size=3),
    st.permutations(range(5)),
)
def test_every_label_lands_once_whatever_the_order(sources, codes, crosswalk, order):
    records = {
        name if name == "ebird" else f"panels/{name}": {
            "kind": name,
            "species": own if isinstance(own, dict) else dict.fromkeys(own, ""),
        }
        for name, own in sources.items()
    }

    def join(root, order):
        store = Store(root, empty_manifest())
        for name, record in (list(records.items())[n] for n in order):
            store.manifest["sources"][name] = record
            rejoin(store)
        assert rejoin(store) == []
        return store.taxa()

    with tempfile.TemporaryDirectory() as folder:
        names = Names(Path(folder))
        names.list("codes.csv", "latin,english,code", *map(",".join, codes))
        try:
            names.list("walk.csv", "from,to,source", *map(",".join, crosswalk))
        except InputError as error:
            assert "circle" in str(error) or not crosswalk
        records["species"] = open_store(names.store).source("species")
        taxa = join(names.store, range(5))
        assert list(join(names.store, order).items()) == list(taxa.items())
    assert list(taxa) == sorted(taxa)
    landed = Counter()
    for taxon in taxa.values():
        for source, own in taxon["labels"].items():
            landed.update((source.removeprefix("panels/"), label) for label in own)
            assert sum(way != "crosswalk" for way in taxon["joined_by"][source].values()) <= 1
    assert landed == Counter((source, label) for source in sources for label in sources[source])
