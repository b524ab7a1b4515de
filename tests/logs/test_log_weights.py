"""Weights from a log must not be applied in silence to other features than they were fitted on."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from ol2r_env import Dataset, Evaluator, LinearRanker
from ol2r_env.data.fitted import FittedOn
from ol2r_env.experiments import compare, fit, log, tune
from ol2r_env.logs import estimate_bias, estimate_dcg, estimate_relevance, load_log
from ol2r_env.logs.weights import (
    NamedWeights,
    as_weights,
    read_weight_rows,
    weights_of,
    write_weights,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SMALL = {"users": "perfect", "folds": 1, "runs": 1, "steps": 5, "jobs": 1}
BIAS = [1.0] * 6


@pytest.fixture(scope="module")
def table():
    """It serves as labelled data and as a log. The two features differ a thousandfold in size."""
    rng, rows = np.random.default_rng(0), np.arange(300)
    bm25, ctr = rng.random((2, len(rows)))
    clicked = (bm25 + 2 * ctr > 1.6).astype(int)
    columns = {"qid": rows // 6, "doc": rows, "rank": rows % 6 + 1, "clicked": clicked}
    return columns | {"bm25": 1000 * bm25, "ctr": ctr}


def labelled(table, features="bm25,ctr", **options):
    return Dataset.from_table(table, label="clicked", features=features, **options)


@pytest.mark.parametrize("scaled", [False, True])
def test_weights_on_another_scale_warn(table, tmp_path, scaled):
    warnings.filterwarnings("ignore", "the ranker was fitted on queries")
    agent = fit(table, "naive", out=(file := tmp_path / "w.csv"), normalize=scaled)
    # The agents have warnings of their own about raw features.
    warnings.filterwarnings("ignore", "the feature in column|this agent has learned on")

    def uses(normalize):
        data, clicks = labelled(table, normalize=normalize), load_log(table, normalize=normalize)
        yield lambda: Evaluator(data)(agent)
        yield lambda: compare(data, f"pdgd(warm_start={str(file)!r})", **SMALL)
        yield lambda: tune(data, "pdgd", grid={"alpha": [0.1]}, warm_start=file, **SMALL)
        for given in (agent, file):
            yield lambda given=given: estimate_dcg(clicks, given, bias=BIAS)
            yield lambda given=given: compare(data, "pdgd", warm_start=given, **SMALL)
        yield lambda: log(data, out=tmp_path / "log", ranker=file, steps=5, overwrite=True)

    for right, wrong in zip(uses(scaled), uses(not scaled), strict=True):
        right()
        with pytest.warns(UserWarning, match="the weights do not suit them"):
            wrong()


def test_a_log_of_ours_has_the_scale_of_its_data(table, tmp_path):
    for scaled in (False, True):
        data, out = labelled(table, normalize=scaled), tmp_path / f"{scaled}"
        log(data, "perfect", out=out, steps=50, documents=tmp_path / f"{scaled}.parquet")
        assert load_log(out).normalized is load_log(out, data=data).normalized is scaled


def test_features_in_another_order_are_refused_or_matched_by_name(table):
    agent, data = fit(table, "naive", normalize=True), labelled(table, "ctr,bm25")
    with pytest.raises(ValueError, match="fitted on the features bm25, ctr, but table has ctr"):
        Evaluator(data)(agent)
    with pytest.raises(ValueError, match="Put them in the ranker's order"):
        estimate_dcg(load_log(table, features="ctr,bm25", normalize=True), agent, bias=BIAS)
    rows = compare(data, "feature-sum", warm_start=agent, **SMALL).weights()
    assert [row["weight"] for row in rows] == agent.weights[::-1].tolist()

    unnamed = Dataset.from_arrays(data.features, data.labels, table["qid"])
    with pytest.warns(UserWarning, match="matched by their positions"):
        Evaluator(unnamed)(agent)
    agent.weights = agent.weights[::-1]
    assert Evaluator(data)(agent) == Evaluator(data)(LinearRanker(agent.weights))


def test_normalize_cannot_undo_the_scaling_of_a_dataset(table):
    with pytest.warns(UserWarning, match="normalize=False has no effect on table"):
        compare(labelled(table), "pdgd", normalize=False, **SMALL)
    results = compare(labelled(table, normalize=False), "pdgd", normalize=False, **SMALL)
    assert results.study["datasets"]["table"]["normalized"] is False


def test_a_report_spares_a_file_of_weights(table, tmp_path):
    fit(table, "naive", out=tmp_path / "weights.csv")
    fitted = (tmp_path / "weights.csv").read_bytes()
    with pytest.raises(ValueError, match=r"has weights\.csv but no study\.json"):
        compare(labelled(table), "pdgd", out=tmp_path, **SMALL)
    results = compare(labelled(table), "pdgd", out=(out := tmp_path / "out"), **SMALL)
    (out / "weights.csv").write_bytes(fitted)
    with pytest.warns(UserWarning, match="is not a report's"):
        results.write_report(out)
    assert (out / "weights.csv").read_bytes() == fitted


@pytest.mark.parametrize(
    "call", [estimate_bias, estimate_relevance, lambda source: estimate_dcg(source, [1, 1])]
)
def test_an_estimator_says_to_load_the_log(call):
    with pytest.raises(TypeError, match="open it with load_log"):
        call("clicks.parquet")


def test_unknown_words_are_refused_as_clicks(table):
    with pytest.raises(
        ValueError, match=r"'nope' in column 'clicked'.*The click must be 0 or 1, .*time$"
    ):
        load_log(table | {"clicked": ["nope"] * 300})


def test_weights_of_scrambled_features_do_not_pass_as_the_originals(table, tmp_path):
    data, out = labelled(table), tmp_path / "log"
    log(data, out=out, steps=50, scramble=True, documents=tmp_path / "documents.parquet")
    agent = fit(out, "naive", out=tmp_path / "w.csv")
    assert Evaluator(data.scrambled(0))(agent) > 0
    with pytest.raises(ValueError, match="not scrambled alike"):
        Evaluator(data)(agent)
    with pytest.raises(ValueError, match=r"differ in .*mirrored"):
        compare(data, "pdgd", warm_start=tmp_path / "w.csv", **SMALL)


def test_a_saved_agent_knows_its_scramble(table, tmp_path):
    data = labelled(table)
    results = compare(data, "random", scramble=True, save_agents=True, out=tmp_path, **SMALL)
    (run,), agent = results.runs(), results.agent()
    assert Evaluator(data.scrambled(run["seed"]))(agent) == run["offline"]
    with pytest.raises(ValueError, match="not scrambled alike"):
        Evaluator(data)(agent)


def test_a_logs_folder_takes_no_other_file(table, tmp_path):
    log(labelled(table), out=tmp_path, steps=50)
    with pytest.raises(ValueError, match="outside the log's folder"):
        fit(tmp_path, out=tmp_path / "w.csv")
    (tmp_path / "w.csv").write_text("feature,weight\n")
    with pytest.raises(ValueError, match=r"it holds w\.csv; move that away"):
        load_log(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "feature;weight;normalized\nbm25;0,5;FALSE\nprice;-0,25;FALSE\n",
        "My ranker\n\nWeight\tNote\tFeature\n-.25\tcheap\tprice\n.5\t\tbm25\n",
        '{"price": -0.25, "bm25": 0.5}',
        '{"feature": "price", "weight": -0.25}\n{"feature": "bm25", "weight": 0.5}\n',
        "[0.5, -0.25]",
        "# weights\n0.5\n-0.25\n",
        "0.5, -0.25",
        '"0.5","\N{MINUS SIGN}0.25"',
        "0,5;-0,25\r\n",
        "0,5\t-0,25\n",
    ],
)
def test_weights_are_read_in_every_form(tmp_path, text, encoding):
    (tmp_path / "w").write_bytes(text.encode(encoding))
    data = SimpleNamespace(feature_names=("bm25", "price"), normalized=False)
    assert as_weights(tmp_path / "w", data).tolist() == [0.5, -0.25]


def test_a_name_matches_whatever_the_form_of_its_accents():
    data = FittedOn(("dur\u00e9e", "prix"), None)
    assert as_weights({"prix": 2, "dure\u0301e": 1}, data).tolist() == [1, 2]


def test_weights_in_parquet_know_their_scale(tmp_path):
    columns = {"feature": [2, 1], "weight": [0.1, 0.2], "normalized": [True, True]}
    parquet.write_table(pa.table(columns), tmp_path / "w.parquet")
    weights = weights_of(tmp_path / "w.parquet")
    assert weights == {"2": 0.1, "1": 0.2} and weights.fitted_on.normalized is True


@pytest.mark.parametrize("normalized", [True, False, None])
def test_written_weights_come_back_exactly_whatever_their_names(tmp_path, normalized):
    names = ("#hits", "a;b", 'say "x"', "weight", "feature", "null", "007", "Total", " p ", "x\ny")
    values = np.random.default_rng(0).normal(size=len(names)) * 10.0 ** np.arange(-20, 30, 5)
    for order in (slice(None), slice(None, None, -1)):
        data = FittedOn(names[order], normalized)
        write_weights(tmp_path / "w.csv", NamedWeights(data, values.tolist()))
        assert as_weights(tmp_path / "w.csv", data).tolist() == values.tolist()
        assert weights_of(tmp_path / "w.csv").fitted_on.normalized is normalized


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("feature,weight\na,1\na,2\n", "line 3: it names a feature twice"),
        ("feature,weight\na,1\nb,\n", "line 3: the weight of 'b' is missing"),
        ("feature,weight\na,1\nb,high\n", "line 3: 'high' in column 'weight'"),
        ("feature,value\na,1\nb,2\n", "no column has a weight's name"),
        ("dataset,feature,weight\nx,a,1\n", "a study's table"),
        ("1\ntwo\n", "line 2: 'two' is not a row of weights"),
    ],
)
def test_a_bad_file_of_weights_is_refused(tmp_path, text, message):
    (tmp_path / "w").write_text(text)
    with pytest.raises(ValueError, match=message):
        weights_of(tmp_path / "w")


@pytest.mark.parametrize("read", [weights_of, read_weight_rows])
def test_an_empty_npy_file_is_refused_by_name(tmp_path, read):
    (tmp_path / "w.npy").touch()
    with pytest.raises(ValueError, match=r"w\.npy is no file of weights"):
        read(tmp_path / "w.npy")


def test_rows_of_weights(tmp_path):
    for text in ("1.5 0\n-1   2\n", "# two\n1.5,0\n\n-1, 2", "1,5;0\n-1;2\n", "1.5\t0\n-1\t2\n"):
        (tmp_path / "w").write_text(text)
        assert read_weight_rows(tmp_path / "w").tolist() == [[1.5, 0], [-1, 2]]
    (tmp_path / "w").write_text("1 2\n3\n")
    with pytest.raises(ValueError, match="same number of weights"):
        read_weight_rows(tmp_path / "w")
    with pytest.raises(FileNotFoundError):
        read_weight_rows(tmp_path / "none")


@pytest.mark.filterwarnings("error")
def test_a_numbered_header_is_no_ranker_without_a_word(tmp_path):
    path, rows = tmp_path / "rankers.csv", [[1, 0, 0], [0, 1, 0.5]]
    for names, mark in ((None, ","), ([1, 2, 3], ";")):
        pd.DataFrame(rows, columns=names).to_csv(path, index=False, sep=mark)
        with pytest.warns(UserWarning, match="header from pandas does. It is left out"):
            assert read_weight_rows(path).tolist() == rows
    path.write_text("0,1\n1,0\n0,1\n")
    with pytest.warns(UserWarning, match="read as a ranker all the same"):
        assert len(read_weight_rows(path)) == 3
    path.write_text("0.0,1.0\n1,0\n0,1\n")
    assert len(read_weight_rows(path)) == 3
