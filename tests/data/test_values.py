"""Missing values, sentinels and precision, in arrays and files alike."""

import numpy as np
import pytest

from ol2r_env import DataError, Dataset, load_dataset
from ol2r_env.data.cleaning import scaling
from ol2r_env.data.readers import blocks

pytestmark = pytest.mark.filterwarnings("ignore:.*nothing can be learned")


def scaled(values, **options):
    count = len(values)
    return Dataset.from_arrays(values, [0] * count, [1] * count, **options).features[:, 0].tolist()


def test_every_form_of_a_missing_value_in_arrays():
    pd = pytest.importorskip("pandas")
    for values in (
        [[2], [np.nan], [4]],
        [[2], [None], [4]],
        [[2], [pd.NA], [4]],
        np.ma.array([[2], [99], [4]], mask=[[0], [1], [0]]),
        pd.DataFrame({"a": pd.array([2, None, 4], "Int64"), "b": True}),
    ):
        assert scaled(values, normalize=False) == [2, 2, 4]
    for ids in ([1, pd.NA], pd.array(["a", None], "string"), [1, pd.NaT], [1, np.float32("nan")]):
        with pytest.raises(DataError, match="must not be missing; row 1"):
            Dataset.from_arrays([[1], [2]], [0, 1], ids)


@pytest.mark.parametrize(
    "largest",
    ["1.79769313486e+308", "1.7976931348623157E308", "1.79769313486232e+308", "3.4028235e38"],
)
@pytest.mark.parametrize("row", ["0 qid:1 1:{}\n", "1,0,{}\n"])
def test_sentinels_lie_just_beyond_the_other_values(tmp_path, largest, row):
    values = [2e7, largest, 4e7, f"-{largest}", "NaN"]
    header = "qid,label,a\n" if "," in row else ""
    (tmp_path / "data").write_text(header + "".join(map(row.format, values)))
    assert load_dataset(tmp_path / "data").features[:, 0] == pytest.approx([1 / 3, 1, 2 / 3, 0, 0])


def test_sentinels_in_arrays():
    largest = np.finfo(float).max
    assert scaled([[largest], [7], [7]]) == [1, 0, 0]
    assert scaled([[largest], [largest]]) == [0, 0]


def test_narrow_ranges_are_scaled_from_the_exact_values(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "_IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(scaling, "_ROUNDED_VALUES_AT_ONCE", 1)
    rng = np.random.default_rng(0)
    values = rng.random((3000, 4)) * [1e-4, 1, 500, 1] + [47.6, 0, 1.7e9, -1e6]
    ids = rng.integers(300, size=3000)
    lines = (
        f"0 qid:{q} " + " ".join(f"{j + 1}:{v}" for j, v in enumerate(row))
        for q, row in zip(ids, values, strict=True)
    )
    (tmp_path / "data").write_text("\n".join(lines))
    for data in (load_dataset(tmp_path / "data"), Dataset.from_arrays(values, ids * 0, ids)):
        for query, name in enumerate(data.query_ids):
            rows = values[ids == int(name)]
            expected = (rows - rows.min(axis=0)) / np.maximum(np.ptp(rows, axis=0), 1e-99)
            np.testing.assert_allclose(data.query(query)[0], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "fingerprint"),
    [
        ("MQ2008", "060e03abe156b2c8"),
        ("MSLR-sample", "5bd6b8de00cf29fa"),
        ("Yandex-sample", "2cbb5e62761e8332"),
        ("samples", "ffde899a152dfa24"),
        ("samples/mslr-a.txt", "6817ba8d976526d8"),
    ],
)
def test_real_data_keeps_the_fingerprints_that_stored_results_hold(letor, name, fingerprint):
    if not (letor / name).exists():
        pytest.skip(f"needs real data: {name}")
    assert load_dataset(letor / name).fingerprint == fingerprint
