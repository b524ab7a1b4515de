"""Logs as search teams have them. Most hold the clicks of `inputs/clean.csv`."""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli

from ol2r_env import DataError, load_dataset
from ol2r_env.experiments import fit
from ol2r_env.logs import estimate_bias, estimate_dcg, estimate_relevance, load_log

INPUTS = Path(__file__).parent / "inputs"
CLEAN = pd.read_csv(INPUTS / "clean.csv")
BIAS = [1, 0.5, 0.33, 0.25, 0.2]
pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:.*the bias (at rank|rests on)", "ignore:.*the ranker was fitted"
)


def load(source, notice=None, **options):
    """Load a log, and check that it warns of `notice` and of nothing else."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        log = load_log(INPUTS / source if isinstance(source, str) else source, **options)
    said = [str(warning.message) for warning in caught]
    assert len(said) == 1 and notice in said[0] if notice else not said
    return log


def refusal(source, **options):
    with pytest.raises(DataError) as caught:
        load_log(INPUTS / source if isinstance(source, str) else source, **options)
    return str(caught.value)


def assert_holds(log, frame=CLEAN):
    """Check that the log has the lists of a frame in the form of `clean.csv`."""
    queries = np.repeat(log.query_ids, np.diff(log.offsets))[log.row]
    rows = list(zip(queries, log.document_ids[log.row], log.rank, log.click, strict=True))
    assert rows == list(frame[["query", "sku", "position", "clicked"]].itertuples(index=False))
    assert log.n_sessions == frame.search_id.nunique()
    assert log.feature_names == ("bm25", "price", "age")
    assert log.features[log.row] == pytest.approx(frame[["bm25", "price", "age"]].to_numpy())


@pytest.mark.parametrize(
    ("name", "notice", "lists"),
    [
        ("clean.csv", None, 40),
        ("impression-and-click-rows.csv", None, 40),
        ("impression-id-per-row.csv", "one row by 'impression_id'", 40),
        ("query-id-per-search.csv", "--session query_id --query query", 40),
        ("zero-result-row.csv", "searches without results", 40),
        ("one-row-per-search.jsonl", None, 4),
        ("click-yes-no.csv", None, 10),
    ],
)
def test_the_clean_log_in_other_forms(name, notice, lists):
    for drop_invalid in (False, True):
        assert_holds(load(name, notice, drop_invalid=drop_invalid), CLEAN[: 5 * lists])


@pytest.mark.parametrize(
    ("column", "yes", "no"),
    [
        ("clicked", "t", "f"),
        ("clicked", "Y", "N"),
        ("clicked", 1, None),
        ("clicked", "2025-03-01 10:00:07", None),
        ("clicked", 1740823207.25, None),
        ("clicked_at", pd.Timestamp("2025-03-01"), None),
        ("click_time", 2.5, None),
    ],
)
def test_other_ways_to_write_a_click(tmp_path, column, yes, no):
    frame = CLEAN.drop(columns="clicked")
    frame[column] = [yes if click else no for click in CLEAN.clicked]
    frame.to_csv(tmp_path / "log.csv", index=False)
    assert_holds(load(frame))
    assert_holds(load(tmp_path / "log.csv"))


def test_a_word_that_is_no_click_is_named():
    assert "row 0: 'maybe' in column 'clicked' is no click" in refusal(
        CLEAN.assign(clicked="maybe")
    )


def test_rows_of_events_merge_in_any_order_and_only_within_sessions():
    shown = CLEAN.drop(columns="clicked").assign(event="impression")
    clicks = shown[CLEAN.clicked == 1].assign(event="click", price=np.nan)
    events = pd.concat([clicks, shown, clicks]).sort_values("search_id", kind="stable")
    assert_holds(load(events, click="event"))
    assert_holds(load(pd.concat([CLEAN, CLEAN[:5]]), "4 rows repeat a showing"))
    assert "two rows at rank 1" in refusal(pd.concat([CLEAN[:5]] * 2).drop(columns="search_id"))


def test_lists_of_records_are_spread_too(tmp_path):
    with (tmp_path / "log.jsonl").open("w") as file:
        for (search, query), rows in CLEAN.groupby(["search_id", "query"]):
            results = rows.drop(columns=["search_id", "query", "position"]).to_dict("records")
            print(
                json.dumps({"search_id": int(search), "query": query, "results": results}),
                file=file,
            )
        print(json.dumps({"search_id": 99, "query": "nothing", "results": []}), file=file)
    assert_holds(load(tmp_path / "log.jsonl"))
    by_search = CLEAN.groupby(["search_id", "query"]).agg(list).reset_index()
    assert_holds(load(by_search.rename(columns={"sku": "skus", "clicked": "clicks"})))
    by_search.loc[3, "price"].pop()
    assert "row 3: the list in 'price' has 4 items, but that in 'sku' has 5" in refusal(by_search)


def test_clicks_in_a_second_table():
    assert_holds(load("two-tables-shown.csv", clicks=INPUTS / "two-tables-clicks.csv"))
    request = "fit", INPUTS / "two-tables-shown.csv", "--clicks", INPUTS / "two-tables-clicks.csv"
    clean = cli("fit", INPUTS / "clean.csv", "--bias", "pbm").stdout
    assert cli(*request, "--bias", "pbm").stdout == clean != ""

    shown, clicks = CLEAN.drop(columns="clicked"), CLEAN[CLEAN.clicked == 1]
    assert_holds(load(shown, clicks=clicks[["search_id", "position"]]))
    assert_holds(load(shown, clicks=CLEAN[["search_id", "sku", "clicked"]]))
    stray = pd.concat([clicks, clicks[:1].assign(sku="other")])
    assert "1 of the 41 rows of the table of clicks match nothing" in refusal(shown, clicks=stray)
    assert_holds(load(shown, "clicks dropped", clicks=stray, drop_invalid=True))
    assert "must share two columns" in refusal(shown, clicks=clicks[["query", "sku"]])
    assert "has clicks of its own" in refusal(CLEAN, clicks=clicks)


def test_a_click_without_a_rank_is_not_put_at_the_first():
    shown = {"session": [1, 1, 2, 2], "doc": [*"abab"], "rank": [1, 2, 1, 2], "qid": [7] * 4}
    clicks = {"session": [1, 2], "rank": [2, None]}
    assert "the first is data row 2" in refusal(shown, clicks=clicks)
    log = load(shown, "clicks dropped", clicks=clicks, drop_invalid=True)
    assert log.click.tolist() == [0, 1, 0, 0]


def test_an_id_for_each_search_is_the_key_of_its_clicks_and_documents():
    frame = CLEAN.rename(columns={"search_id": "query_id", "query": "user_query"})
    clicks = frame.loc[frame.clicked == 1, ["query_id", "sku"]]
    assert_holds(load(frame.drop(columns="clicked"), "read as with", clicks=clicks))
    documents = frame[["query_id", "sku", "bm25"]]
    assert load(frame, "give --session query_id", documents=documents).n_features == 1


def test_what_is_known_only_after_the_click_is_named():
    load(
        "post-click.csv", "only on clicked rows, so known only after a click: dwell_time, purchase"
    )
    assert load("post-click.csv", ignore="dwell_time,purchase").n_features == 2
    frame = pd.read_csv(INPUTS / "post-click.csv").drop(columns="purchase")
    load(frame.assign(dwell_time=frame.dwell_time.replace(0, np.nan)), "a click: dwell_time.")
    frame = frame.drop(columns="dwell_time")
    assert load(frame.assign(propensity=1 / frame.position)).feature_names == ("bm25", "price")
    load(frame.assign(theta=1 / frame.position), "the rank alone, as a propensity is: theta.")


def test_lists_that_are_cut_at_their_last_click():
    load("cut-at-last-click.csv.gz", "ends in a click")
    last = CLEAN.position.where(CLEAN.clicked == 1).groupby(CLEAN.search_id).transform("max")
    load(CLEAN[CLEAN.position <= last.fillna(5)], "ends in a click")


def test_ids_that_lost_digits_are_refused(tmp_path):
    assert "line 2: the query id 4.00638E+12 has lost digits" in refusal("excel-rounded-ids.csv")
    assert "document id 4,00638E+12 has lost" in refusal(CLEAN.replace({"p13": "4,00638E+12"}))
    with pytest.raises(DataError, match="has lost digits"):
        load_dataset(INPUTS / "excel-rounded-ids.csv", label="clicked", query="query_id")
    exact = CLEAN.assign(search_id=CLEAN.search_id.astype(str).replace("1", "1e+05"))
    assert_holds(load(exact))
    assert len(load(CLEAN.replace({"q0": "4.00638E+12"})).query_ids) == 2


def test_queries_that_look_the_same_are_one():
    assert sorted(load("query-nbsp.csv").query_ids) == ["rain q0", "rain q1"]


def expanded(counts):
    """Return a row for each showing of a log of counts from one ranker."""
    rows = counts.loc[counts.index.repeat(counts.impressions)]
    number = rows.groupby(level=0).cumcount()
    rows = rows.assign(session=rows["query"] + "-" + number.astype(str), click=number < rows.clicks)
    return rows.drop(columns=["impressions", "clicks"])


@pytest.mark.parametrize(
    "agent",
    [
        "naive",
        "ips",
        "affine(clip=0)",
        "intervention-aware",
        "doubly-robust",
        "dla(steps=50,batch=600)",
    ],
)
def test_counts_teach_what_their_showings_would(agent):
    counts = pd.read_csv(INPUTS / "aggregated-one-ranker.csv")
    log = load("aggregated-one-ranker.csv")
    assert log.feature_names == ("bm25", "price", "age") and log.n_sessions == 400
    counts = counts.assign(
        position=np.tile(np.arange(1, 6), 8), impressions=np.repeat([70, 80], 20)
    )
    bias = None if agent.startswith(("naive", "dla")) else BIAS
    weights = [fit(load(rows), agent, bias=bias).weights for rows in (counts, expanded(counts))]
    assert weights[0] == pytest.approx(weights[1], rel=1e-6)


def test_counts_with_several_ranks_for_a_document():
    keys = ["query", "sku", "position", "bm25", "price", "age"]
    counts = CLEAN.groupby(keys).clicked.agg(shows="size", clicks="sum").reset_index()
    by_flag = CLEAN.groupby([*keys, "clicked"]).size().reset_index(name="count")
    clean = load(CLEAN)
    for log in (load(counts, count="shows"), load(by_flag, "true of all of a row's showings")):
        assert estimate_bias(log).alpha == pytest.approx(estimate_bias(clean).alpha)
        assert estimate_dcg(log, [1, 0, 0], bias="estimate") == pytest.approx(
            estimate_dcg(clean, [1, 0, 0], bias="estimate")
        )
        found, expected = (np.sort(estimate_relevance(one, bias=BIAS)) for one in (log, clean))
        assert found == pytest.approx(expected)
    assert "--count" in refusal(counts)
    assert "has 9 clicks in" in refusal(counts.assign(clicks=9), count="shows")
    huge = counts.assign(shows=counts.shows * 10**9, clicks=counts.clicks * 10**9)
    assert load(huge, count="shows").n_sessions == 40 * 10**9


def test_beside_sessions_impressions_are_a_feature():
    assert "impressions" in load(CLEAN.assign(impressions=CLEAN.bm25)).feature_names


def test_single_showings_are_pooled():
    expected = estimate_bias(load(CLEAN)).alpha
    rows = CLEAN.drop(columns=["search_id", "query"])
    for frame in (rows, rows.assign(session=range(200))):
        log = load(frame, "single showings, and pooled as one query")
        assert estimate_bias(log).alpha == pytest.approx(expected)
        rates = CLEAN.groupby("position").clicked.mean().to_numpy()
        assert estimate_bias(log, shuffled=True).alpha == pytest.approx(rates / rates[0])
    log = load(CLEAN.assign(search_id=range(200)), "every list has one row by 'search_id'")
    assert fit(log, bias=BIAS).weights == pytest.approx(fit(CLEAN, bias=BIAS).weights)


@pytest.mark.parametrize("name", ["page-new-request.csv.gz", "page-same-search.csv"])
def test_ranks_run_on_across_pages(name):
    frame = pd.read_csv(INPUTS / name)
    ranks = frame.position + 3 * (frame.page - 1)
    for source in (name, frame.assign(page=frame.page - 1)):
        assert load(source, "with each 'page'").rank.tolist() == ranks.tolist()


def test_a_page_that_changes_no_rank():
    for page in ("/search", 1, 1 + (CLEAN.position > 3), CLEAN.sku.str[-1].astype(int) + 1):
        assert_holds(load(CLEAN.assign(page=page)))


def test_a_stray_rank_of_0_spoils_only_its_list():
    assert "session '3' has a row at rank 0" in refusal("one-rank-zero.csv")
    log = load("one-rank-zero.csv", "sessions dropped: 1", drop_invalid=True)
    assert_holds(log, CLEAN[CLEAN.search_id != 3])


def test_the_bias_needs_no_features_and_a_fit_names_all_columns_of_text():
    found = estimate_bias(load("timestamp-device.csv")).alpha
    assert found == pytest.approx(estimate_bias(load(CLEAN[:100])).alpha)
    assert "--ignore timestamp,device" in cli("fit", INPUTS / "timestamp-device.csv").stderr
    assert_holds(load("timestamp-device.csv", ignore="timestamp,device"), CLEAN[:100])


def test_weights_with_semicolons():
    log = load("clean.csv")
    expected = estimate_dcg(log, [0.5, -0.25, 0], bias=BIAS)
    assert estimate_dcg(log, INPUTS / "weights-semicolon.csv", bias=BIAS) == expected
    weights = pd.read_csv(INPUTS / "weights.csv").weight.tolist()
    assert estimate_dcg(log, INPUTS / "weights.csv", bias=BIAS) == estimate_dcg(
        log, weights, bias=BIAS
    )


def test_a_timestamp_is_scaled_before_it_is_rounded():
    frame = CLEAN.assign(published=1_740_000_000 + CLEAN.sku.str[-1].astype(int))
    for log in (load(frame, normalize=True), load(frame, documents=frame, normalize=True)):
        assert log.feature_names == ("bm25", "price", "age", "published")
        assert log.features[log.row, 3] * 4 == pytest.approx(CLEAN.sku.str[-1].astype(int))


@pytest.mark.parametrize("name", ["web-search.parquet", "sessions.parquet", "open-bandit.csv.gz"])
def test_real_logs_give_a_bias(name):
    path = Path(os.environ.get("OL2R_DATA", "")).parent / "logs" / name
    if not path.is_file():
        pytest.skip(f"needs the real log {name} in a folder logs beside $OL2R_DATA")
    warnings.simplefilter("ignore")
    log = load_log(path, drop_invalid=True)
    alpha = estimate_bias(log).alpha
    assert np.isfinite(alpha[:3]).all()
    if name == "web-search.parquet":
        assert alpha[1:4] == pytest.approx([0.41, 0.22, 0.18], abs=0.005)
    if name == "open-bandit.csv.gz":
        rates = np.array([25 / 6613, 37 / 6762, 30 / 6625])
        assert estimate_bias(log, shuffled="random").alpha == pytest.approx(rates / rates[0])


UNDER_A_CAP = """
import json, resource, sys, warnings
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30,) * 2)
warnings.simplefilter("ignore")
from ol2r_env import DataError, load_dataset
from ol2r_env.experiments import fit
from ol2r_env.logs import estimate_bias, estimate_dcg, load_log

for path in sys.argv[2:]:
    query = "query" if "repeated" in path else "qid"
    for load in (load_log, lambda path: load_dataset(path, query=query)):
        try:
            print(load(path))
        except DataError as error:
            print(error)
log = load_log(sys.argv[1])
for name in ("affine", "doubly-robust", "dla(steps=5)"):
    dcg = estimate_dcg(log, fit(log, name), bias="estimate")
print(json.dumps([str(estimate_bias(log)), dcg.value]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_past_the_limits_under_a_cap_of_4_gb(tmp_path):
    row = {"search_id": 1, "qid": 1, "label": 1, "sku": 1, "position": 1, "clicked": 1}
    start = json.dumps(row)[:-1]
    (tmp_path / "objects.jsonl").write_text(start + ',"f":' + '{"a":' * 50_000 + "1" + "}" * 50_001)
    (tmp_path / "keys.jsonl").write_text("".join(f'{start},"f{i}":1}}\n' for i in range(50_000)))
    names = "nested-lists.jsonl.gz", "50000-features.jsonl.gz", "long-list.parquet"
    paths = [INPUTS / name for name in (*names, "long-repeated-id.parquet")]
    paths += tmp_path.glob("*.jsonl")
    command = [sys.executable, "-c", UNDER_A_CAP, INPUTS / "rank-32766.csv", *paths]
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # Each reserves addresses.
    *refusals, last = subprocess.check_output(
        command, text=True, env=os.environ | threads
    ).splitlines()
    assert len(refusals) == 2 * len(paths)
    assert all("past the limit of" in line for line in refusals), refusals
    bias, dcg = json.loads(last)
    assert bias.splitlines()[-1].strip() == "3  unknown, to rank 32766" and dcg > 0


def assert_has_the_events(log):
    assert log.n_sessions == 12 and np.bincount(log.rank, log.click).tolist() == [0, 10, 6, 2]


def test_a_key_of_nested_records_is_named_by_its_path(tmp_path):
    named = {
        "rank": "event_attributes.position.ordinal",
        "document": "event_attributes.object.object_id",
        "click": "action_name",
    }
    assert_has_the_events(load("ubi-events.jsonl.gz", "--session query_id", **named))
    frame = pd.read_json(INPUTS / "ubi-events.jsonl.gz", lines=True)
    frame.to_parquet(tmp_path / "log.parquet")
    for source in (frame, tmp_path / "log.parquet"):
        assert_has_the_events(load(source, "--session query_id", **named))
    wrong = refusal(frame, **named | {"rank": "event_attributes.place"})
    assert "which is no column" in wrong and named["rank"] in wrong
    records = CLEAN[["bm25", "price", "age"]].assign(title="x").to_dict("records")
    nested = CLEAN.drop(columns=["bm25", "price", "age"]).assign(f=records)
    assert load(nested, ignore="f.title").feature_names == ("f.bm25", "f.price", "f.age")


def test_a_second_table_may_have_its_own_names():
    rankings, clicks = INPUTS / "metarank-rankings.jsonl", INPUTS / "metarank-clicks.jsonl"
    named = {"clicks": clicks, "session": "id", "document": "items.id"}
    assert "ranking. If it has its own names" in refusal(rankings, **named)
    assert_has_the_events(load(rankings, clicks_columns={"session": "ranking"}, **named))
    assert "'nope', which is no column" in refusal(
        rankings, clicks_columns={"session": "ranking", "document": "nope"}, **named
    )
    request = "estimate", "bias", rankings, "--clicks", clicks, "--document", "items.id"
    result = cli(*request, "--session", "id", "--clicks-columns", "session=ranking,document=item")
    assert "12 sessions" in result.stderr and "18 clicks" in result.stderr
    assert "ROLE=COLUMN" in cli(*request, "--clicks-columns", "ranking").stderr

    features = CLEAN[["query", "sku", "bm25", "price", "age"]].drop_duplicates()
    documents = features.rename(columns={"query": "text", "sku": "id"})
    own = {"query": "text", "document": "id"}
    assert_holds(load(CLEAN.iloc[:, :5], documents=documents, documents_columns=own))
    with pytest.raises(ValueError, match="must map any of query, document"):
        load_log(CLEAN, documents=documents, documents_columns={"sku": "id"})


def test_a_search_engines_model_is_refused_by_name():
    with pytest.raises(DataError, match=r"Solr.*params\.weights"):
        estimate_dcg(load(CLEAN), INPUTS / "solr-model.json", bias=BIAS)
    weights = json.loads((INPUTS / "solr-model.json").read_text())["params"]["weights"]
    assert estimate_dcg(load(CLEAN), weights, bias=BIAS).value == pytest.approx(1.4647, abs=5e-5)


def test_one_column_of_text_is_named_with_the_way_out():
    frame = CLEAN.assign(title="a tent", dwell=1)
    log = load(frame, ignore="dwell")
    with pytest.raises(DataError, match=r"must be a number.*--ignore dwell,title$") as caught:
        fit(log, bias=BIAS)
    assert "no features" not in str(caught.value) and "not numbers: title" in log.columns
    assert_holds(load(frame, ignore="dwell,title"))


def test_single_showings_take_the_query_that_their_warning_advises():
    frame = CLEAN.iloc[:, 1:5].rename(columns={"query": "campaign"})
    load(frame, "(--query)")
    pooled = load(frame, "single showings, and pooled by query", query="campaign")
    assert estimate_bias(pooled).alpha == pytest.approx(estimate_bias(load(CLEAN)).alpha)
