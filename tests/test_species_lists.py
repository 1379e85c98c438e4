"""Reading the user's lists, and what they do to a real store."""

import tarfile
from pathlib import Path

import pandas as pd
import pytest

import avicube
from avicube.errors import InputError
from avicube.sources.species.listing import traits
from avicube.store.manifest import open_store
from ebird_files import JAY, WREN, checklist, contents, copy_store, download, observation, seasonal


@pytest.fixture(scope="module")
def two_birds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two")
    raw = download(folder / "raw", [checklist(1)], [observation(1, WREN), observation(1, JAY)])
    avicube.ingest_ebird(raw, folder / "store")
    return folder / "store"


@pytest.fixture
def store(two_birds, tmp_path):
    return copy_store(two_birds, tmp_path)


def ingest(store, text, name="list.csv", **columns):
    path = store.parent / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return avicube.ingest_species(path, store, columns=columns)


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        (f"SCI_NAME,PRIMARY_COM_NAME,Family\n{JAY},Blue Jay,Corvidae\n", "taxonomy", "Corvidae"),
        ("Genus,Species,Family\nCyanocitta,cristata,Corvidae\n", "taxonomy", "Corvidae"),
        (f"SPEC,COMMONNAME,SCINAME,x\nBLJA,Blue Jay,{JAY},a\n", "code list", "a"),
        ("species,common name,x\nBLJA,Blue Jay,a\n", "code list", "a"),
        ("species,sci_name,Mass (g)\nBlue Jay,Corvus cristatus,85\n", "trait table", 85),
        ("species;mass\nblue jay;85,5\nthryothorus_ludovicianus;21\n", "trait table", 85.5),
        (f"Birds of 2020\n\nspecies\tlabel\n{JAY}\ta\n".encode("utf-16"), "trait table", "a"),
    ],
)
def test_the_kind_and_the_columns_are_recognised(store, text, kind, expected):
    assert f"list.csv is taken as a {kind} (" in str(ingest(store, text))
    listed = avicube.species_list(store)
    assert list(listed)[:5] == ["species", "common_name", "source", "label", "joined_by"]
    assert listed.iloc[0, :4].tolist() == [JAY, "Blue Jay", "ebird", JAY]
    assert listed.iloc[0, -1] == expected


def test_columns_can_be_named_or_left_out(store):
    text = f"Vetenskapligt,common_name,vikt\n{JAY},Blåskrika,85\n"
    ingest(store, text, "taxonomy.csv", scientific_name="vetenskapligt", common_name="")
    row = avicube.species_list(store).iloc[0]
    assert (row["common_name"], row["trait_common_name"]) == ("Blue Jay", "Blåskrika")


def test_a_word_among_numbers_is_pointed_out(store):
    told = str(ingest(store, "species,mass\nA,1\nB,about 2\nC,3\n"))
    assert "'mass' is kept as text, since line 3 has 'about 2'" in told


def test_each_sheet_of_a_workbook_is_a_list(store):
    sheets = {"mass": {"species": [JAY], "mass": [85]}, "walk": {"from": [JAY], "to": ["Aa bbb"]}}
    with pd.ExcelWriter(store.parent / "lists.xlsx") as book:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(book, sheet_name=name, index=False)
    avicube.ingest_species(store.parent / "lists.xlsx", store)
    assert traits(open_store(store)).rows() == [("Aa bbb", 85), (WREN, None)]


def test_lists_are_repeated_outranked_replaced_and_withdrawn(store):
    first = f"species,mass\n{JAY},85\n{WREN},21\n{WREN},21\n,3\n"
    (account,) = ingest(store, first, "a.csv").files
    assert (account.read, account.kept, account.dropped) == (4, 2, {"no name": 1, "repeated": 1})
    ingest(store, f"species,mass\n{JAY},90\n{WREN},NA\n", "b.csv")
    before = contents(store)
    assert ingest(store, first, "a.csv").unchanged == ["a.csv"]
    assert contents(store) == before
    assert traits(open_store(store)).rows() == [(JAY, 90), (WREN, 21)]
    assert "replaced" in str(ingest(store, f"species,mass\n{JAY},heavy\n", "a.csv"))
    assert traits(open_store(store)).rows() == [(JAY, "heavy"), (WREN, None)]
    assert "withdrawn" in str(ingest(store, "species,mass\n", "a.csv"))
    assert traits(open_store(store)).rows() == [(JAY, 90), (WREN, None)]
    assert "b.csv" in str(avicube.status(store))


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("a,b\n1,2\n", {}, "no species list: its columns are a, b"),
        ("", {}, "no species list"),
        ("from,to\n", {}, "no rows"),
        ("from,to\nA,B\nC,\n", {}, "line 3: the value in column 'to' is empty"),
        ("from,to\nA,B + C\n", {}, "line 2.*more than one name"),
        ("from,into\nA,B\n", {}, "no 'to' column.*--column to=NAME"),
        ("from,to\nA,B\nB,A\n", {}, "circle"),
        ("species,mass\nA,1\na,2\n", {}, r"two values of mass, 1.0 \(line 2\) and 2.0 \(line 3\)"),
        ("aou,common_name\nBLJA,Blue Jay\n", {}, "line 2.*not a number.*--column code=NAME"),
        ("aou,common_name\n477.1,Blue Jay\n", {}, "line 2.*not an AOU number"),
        ("code,common_name\nBLJA,\n", {}, "no row has a name"),
        (f"common_name,scientific_name\n{JAY},Blue Jay\n", {}, "seems to hold English names"),
        ("species,mass\nA,1\n", {"scientific": "species"}, "Did you mean 'scientific_name'"),
        ("species,mass\nA,1\n", {"code": "specie"}, "no such column.*Did you mean 'species'"),
    ],
)
def test_a_bad_list_is_refused_and_changes_nothing(store, text, columns, message):
    before = contents(store)
    with pytest.raises(InputError, match=message):
        ingest(store, text, **columns)
    assert contents(store) == before


def test_two_lists_of_one_name_are_refused(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "walk.csv").write_text(f"from,to\nA,{folder}x\n")
    with pytest.raises(InputError, match="Two different lists are named walk"):
        avicube.ingest_species(tmp_path, tmp_path / "store")
    assert not (tmp_path / "store").exists()


def test_a_list_can_be_the_first_ingest(tmp_path):
    ingest(tmp_path / "store", f"code,latin,family\nBLJA,{JAY},Corvidae\n")
    listed = avicube.species_list(tmp_path / "store")
    assert listed.empty and list(listed)[-1] == "family"


def test_a_store_of_format_1_is_listed_and_renamed_with_its_results(tmp_path):
    with tarfile.open(Path(__file__).parent / "stores" / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="tar")
    store = tmp_path / "store"
    before = seasonal(store)
    species = before["species"].values.tolist()
    assert avicube.species_list(store)["label"].tolist() == species
    assert traits(open_store(store)).to_dict(as_series=False) == {"species": species}
    ingest(store, f"from,to\n{species[0]},Zz zzz\n")
    after = seasonal(store)
    assert after["species"].values.tolist() == [*species[1:], "Zz zzz"]
    assert after["mean_count"][-1].variable.equals(before["mean_count"][0].variable)


def test_the_bbs_joins_a_later_taxonomy_and_a_trait_table(real_data, tmp_path):
    lists = [real_data / "ebird/taxonomy-2025.csv.gz", real_data / "bbs/species_traits.csv"]
    avicube.ingest_species(lists, tmp_path)
    avicube.ingest_bbs(real_data / "bbs/release2022", tmp_path)
    listed = avicube.species_list(tmp_path).set_index("label")
    assert listed["species"].is_unique
    hawk = listed.loc["Accipiter cooperii", ["species", "joined_by", "family", "breeding_biome"]]
    assert hawk.tolist() == ["Astur cooperii", "English name", "Accipitridae", "Forest Generalist"]
    taxa = open_store(tmp_path).taxa()
    assert not taxa["Astur cooperii"]["warnings"]
    assert "Mangrove Yellow Warbler" in taxa["Setophaga petechia"]["warnings"][0]
