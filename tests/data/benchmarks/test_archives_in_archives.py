import struct
import tarfile

import pytest
from archives import part, parts, write_folder, write_tar, write_zip
from helpers import cli

from ol2r_env import load_dataset
from ol2r_env.toolkit import limits

pytestmark = pytest.mark.filterwarnings("ignore:.*published shape")


def packed(folder, path, mode="w:gz"):
    with tarfile.open(path, mode) as archive:
        archive.add(folder, "")
    return path


def add(tmp_path, name, source):
    return cli("data", "add", name, source, "--data-dir", tmp_path / "home")


@pytest.fixture
def webscope(tmp_path):
    """What Yahoo's dataset.tgz holds."""
    splits = enumerate(("train", "valid", "test"))
    sets = {f"set{s}.{split}.txt": part(s + i) for i, split in splits for s in (1, 2)}
    outer = write_folder(tmp_path / "outer", {"WebscopeReadMe.txt": "Hi", "C14/terms.txt": "Hi"})
    packed(write_folder(tmp_path / "inner", sets), outer / "C14/ltrc_yahoo.tar.bz2", "w:bz2")
    return outer


@pytest.mark.parametrize("unpacked", [False, True])
def test_yahoo_loads_from_its_download(tmp_path, webscope, unpacked):
    source = webscope if unpacked else packed(webscope, tmp_path / "dataset.tgz")
    assert add(tmp_path, "Yahoo", source).exit_code == 0
    data = load_dataset("Yahoo", data_dir=tmp_path / "home")
    assert data.query_ids[data.split(1, "test")].tolist() == ["30", "31"]
    assert len(list((tmp_path / "home").rglob("*"))) == 5


def test_istella_loads_with_its_sentinel(tmp_path):
    rows = "0 qid:9 1:1 2:1.79769313486e+308\n1 qid:9 1:2 2:0\n"
    source = write_tar(tmp_path / "i.tar.gz", {"full/train.txt": part(1), "full/test.txt": rows})
    assert add(tmp_path, "Istella", source).exit_code == 0
    data = load_dataset("Istella", data_dir=tmp_path / "home")
    assert data.features[-2:].tolist() == [[0, 1], [1, 0]]


def test_the_limits_count_all_levels_together(tmp_path, webscope, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ARCHIVE_MEMBERS", 8)  # Each level alone has fewer.
    said = add(tmp_path, "Yahoo", packed(webscope, tmp_path / "dataset.tgz")).output
    assert "dataset.tgz/C14/ltrc_yahoo.tar.bz2: past the limit of 8 members" in said
    assert not list((tmp_path / "home").iterdir())


def test_the_depth_is_limited(tmp_path):
    source = write_zip(tmp_path / "0.zip", parts())
    for depth in (1, 2, 3):
        source = write_zip(tmp_path / f"{depth}.zip", {"in.zip": source.read_bytes()})
    assert add(tmp_path, "a", tmp_path / "2.zip").exit_code == 0
    assert "limit of 3 archives inside each other" in add(tmp_path, "b", source).output


def test_deflate64_is_named(tmp_path):
    content = bytearray(write_zip(tmp_path / "a.zip", {"data.txt": part(1)}).read_bytes())
    for method in (8, content.rindex(b"PK\x01\x02") + 10):
        struct.pack_into("<H", content, method, 9)
    (tmp_path / "a.zip").write_bytes(content)
    said = add(tmp_path, "mine", tmp_path / "a.zip").output
    assert "Deflate64" in said and "add the folder" in said and "damaged" not in said
