import ctypes.util
import tarfile

import gymnasium
import pytest
from archives import folds, part, parts, write_folder, write_rar, write_tar, write_zip
from helpers import cli

from ol2r_env import DataError, load_dataset

pytestmark = pytest.mark.filterwarnings("ignore:.*published shape")
WRITERS = [
    write_folder,
    write_zip,
    write_tar,
    pytest.param(
        write_rar,
        marks=pytest.mark.skipif(
            not ctypes.util.find_library("archive"), reason="needs libarchive"
        ),
    ),
]
GOV = "Gov/QueryLevelNorm/2003_np_dataset/"
LAYOUTS = {
    "MQ2007": {**parts("MQ2007/MQ2007/"), **folds("MQ2007/MQ2007/"), "MQ2007/readme.txt": "Hi"},
    "NP2003": {
        **folds(GOV),
        **dict.fromkeys(folds("Gov/QueryLevelNorm/2004_np_dataset/"), "unread"),
        **dict.fromkeys(folds("Gov/Feature_null/2003_np_dataset/"), "unread"),
    },
    "OHSUMED": {
        **folds("QueryLevelNorm/"),
        **folds("Feature-min/", ("trainingset.txt", "validationset.txt", "testset.txt")),
    },
    "MSLR-WEB10K": {**folds(), "__MACOSX/Fold1/._train.txt": "junk"},
    "own": folds("", ("trainingset.txt", "validationset.TXT", "testset.txt")),
    "HP2003": {name: text for name, text in folds().items() if "test" in name},
}


def split_ids(data, fold, split):
    return sorted(int(query_id) // 10 for query_id in data.query_ids[data.split(fold, split)][::2])


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("OL2R_DATA", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("name", LAYOUTS)
def test_five_fold_layouts_are_added(tmp_path, home, name, write):
    result = cli("data", "add", name, write(tmp_path / "source", LAYOUTS[name]))
    assert result.exit_code == 0 and "10 queries, 40 rows" in result.output
    assert ("not in its published shape" in result.output) == (name != "own")
    data = load_dataset(name)
    assert [split_ids(data, 1, s) for s in ("train", "validation", "test")] == [[1, 2, 3], [4], [5]]
    assert [split_ids(data, 2, s) for s in ("train", "validation", "test")] == [[2, 3, 4], [5], [1]]
    assert [path.name for path in home.iterdir()] == [name]


def test_yahoo_and_istella_have_one_fold(tmp_path, home):
    splits = ("train", "valid", "test")
    yahoo = {f"set{s}.{split}.txt": part(s + i) for s in (1, 2) for i, split in enumerate(splits)}
    cli("data", "add", "yahoo", write_tar(tmp_path / "y.tgz", yahoo))
    istella = {"full/train.txt": part(1), "full/test.txt": part(2)}
    cli("data", "add", "Istella", write_tar(tmp_path / "i.tar.gz", istella))
    assert split_ids(load_dataset("Yahoo"), 1, "test") == [3]
    assert gymnasium.make("OL2R-Istella-perfect").reset(seed=0)[0]["mask"].sum() == 4
    with pytest.raises(ValueError, match="fold must be an integer from 1 to 1"):
        gymnasium.make("OL2R-Yahoo-perfect", fold=2)
    with pytest.raises(ValueError, match=r"validation split .* has no query"):
        load_dataset("Istella").split(1, "validation")


def test_a_lone_file_keeps_its_sidecar(tmp_path, home):
    write_folder(tmp_path, {"rank.train": "1 1:1\n" * 6, "rank.train.query": "1\n" * 6})
    assert cli("data", "add", "mine", tmp_path / "rank.train").exit_code == 0
    assert load_dataset("mine").n_queries == 6


def test_an_unpacked_gov_folder_serves_its_own_sets_only(home):
    write_folder(home, folds(GOV))
    assert load_dataset("NP2003").n_queries == 10
    with pytest.raises(FileNotFoundError, match="ol2r data fetch TD2003"):
        load_dataset("TD2003")
    assert "missing" in next(x for x in cli("data", "list").output.splitlines() if "TD2003" in x)


def test_zero_based_ids_are_decided_for_the_whole_data_set(tmp_path):
    write_folder(tmp_path, {"train.txt": "1 qid:1 0:7 1:8\n", "test.txt": "1 qid:2 1:9 2:3\n"})
    assert load_dataset(tmp_path, normalize=False).features.tolist() == [[7, 8, 0], [0, 9, 3]]


def test_equal_ids_in_two_splits_stay_two_queries(tmp_path):
    write_folder(tmp_path, {"train.txt": "1 qid:1 1:7\n", "test.txt": "1 qid:1 1:9\n"})
    assert load_dataset(tmp_path).n_queries == 2


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (dict(list(parts().items())[:4]), "lacks S5.txt"),
        (dict(list(folds().items())[:-1]), "fold 5 .* lacks a test file"),
        ({**parts("a/"), **parts("b/")}, "several data sets"),
        ({"a.txt": part(1), "b.txt": part(2)}, "expected S1.txt"),
        (
            {"train.csv": "qid,label,a\n1,1,1\n", "test.csv": "qid,label,b\n2,1,1\n"},
            "columns differ",
        ),
    ],
)
def test_an_unclear_folder_is_refused(tmp_path, files, cause):
    with pytest.raises(DataError, match=cause):
        load_dataset(write_folder(tmp_path, files))


def test_a_missing_benchmark_says_where_it_looked_and_how_to_get_it(home):
    write_folder(home, parts("MQ2008/"))
    for name, how in (("MQ2007", "ol2r data fetch MQ2007"), ("NP2003", "Gov.rar from https://")):
        with pytest.raises(FileNotFoundError) as caught:
            gymnasium.make(f"OL2R-{name}-perfect")
        assert str(home / name) in str(caught.value) and how in str(caught.value)


def test_a_wrong_shape_is_reported_and_listed(home):
    write_folder(home, {**parts("MQ2008/"), **parts("mine/"), "broken/data.txt": "?"})
    with pytest.warns(UserWarning, match=r"10 queries \(expected 784\)"):
        load_dataset("MQ2008")
    lines = {line.split()[0]: line for line in cli("data", "list").output.splitlines()}
    assert "expected 784" in lines["MQ2008"] and "ol2r data fetch MQ2007" in lines["MQ2007"]
    assert lines["mine"].split() == ["mine", "10", "40", "2", "3", "5", "present"]
    assert "line 1" in lines["broken"] and "generated" in lines["Synthetic"]


@pytest.mark.parametrize("write", WRITERS[1:])
@pytest.mark.parametrize("name", ["../../outside.txt", "a/../../../outside.txt", "{}/outside.txt"])
def test_a_member_that_escapes_is_refused(tmp_path, home, write, name):
    archive = write(tmp_path / "source", {**parts(), name.format(tmp_path): "x"})
    result = cli("data", "add", "mine", archive)
    assert result.exit_code == 1 and "outside.txt' escapes its folder" in result.output
    assert not list(tmp_path.rglob("outside.txt")) and not list(home.iterdir())


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"type": tarfile.SYMTYPE, "linkname": ".."}, "is a link"),
        ({"size": 2**40}, "unpacked size"),
    ],
)
def test_links_and_huge_members_are_refused(tmp_path, home, fields, cause):
    member = tarfile.TarInfo("S1.txt")
    for name, value in fields.items():
        setattr(member, name, value)
    (tmp_path / "a.tar").write_bytes(member.tobuf() + bytes(1024))
    assert cause in cli("data", "add", "mine", tmp_path / "a.tar").output


@pytest.mark.parametrize("write", WRITERS[1:])
def test_a_cut_archive_is_refused(tmp_path, home, write):
    archive = write(tmp_path / "source", folds())
    archive.write_bytes(archive.read_bytes()[: archive.stat().st_size // 2])
    result = cli("data", "add", "mine", archive)
    assert result.exit_code == 1 and "source" in result.output and not list(home.iterdir())


def test_installed_data_is_replaced_only_on_request_and_only_by_good_data(tmp_path, home):
    cli("data", "add", "mine", write_folder(tmp_path / "a", parts()))
    other = write_folder(tmp_path / "b", {"data.txt": part(1)})
    broken = write_folder(tmp_path / "c", {**parts(), "S3.txt": "1 qid:1 1:"})
    assert "--force" in cli("data", "add", "mine", other).output
    assert f"{broken}: S3.txt, line 1" in cli("data", "add", "mine", broken, "--force").output
    assert "cannot name" in cli("data", "add", "../mine", other).output
    assert load_dataset("mine").n_queries == 10
    assert cli("data", "add", "mine", other, "--force").exit_code == 0
    assert load_dataset("mine").n_queries == 2 and len(list(home.iterdir())) == 1


def test_one_fold_alone_and_folds_numbered_from_zero(tmp_path):
    write_folder(tmp_path, {name.replace("Fold5", "Fold0"): text for name, text in folds().items()})
    assert len(load_dataset(tmp_path).folds) == 5
    assert split_ids(load_dataset(tmp_path / "Fold2"), 1, "test") == [1]


def test_an_empty_folder_is_no_obstacle(tmp_path, home):
    (home / "TD2003").mkdir(parents=True)
    with pytest.raises(FileNotFoundError, match="not installed"):
        load_dataset("TD2003")
    source = write_folder(tmp_path, {"all.txt": part(1)}) / "all.txt"
    assert "2 queries" in cli("data", "add", "TD2003", source).output
