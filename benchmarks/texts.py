"""Loading a text collection, on generated words whose frequencies follow Zipf's law."""

import json
import os
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path
from subprocess import check_output

import numpy as np
from probe import peak_bytes
from timing import report

DOCUMENTS, QUERIES = 100_000, 1000
_WORDS, _MEDIAN_LENGTH, _QUERY_LENGTH = 300_000, 130, 8
_ENDINGS = "", "s", "ed", "ing"


def texts(env_id: str = "", rounds: int = 3) -> None:
    print(f"Texts: {DOCUMENTS:,} documents and {QUERIES:,} queries, to a cached data set")
    with tempfile.TemporaryDirectory() as top:
        tiny, tenth, whole, cache = (
            Path(top, name) for name in ("tiny", "tenth", "whole", "cache")
        )
        for folder, share in ((tiny, 1000), (tenth, 10), (whole, 1)):
            write_collection(folder, DOCUMENTS // share, QUERIES // share)

        def cost(loader: str, folder: Path) -> dict[str, float]:
            shutil.rmtree(cache, ignore_errors=True)
            one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            variables = os.environ | one_thread | {"OL2R_CACHE": str(cache)}
            command = [sys.executable, __file__, loader, str(folder), str(tiny)]
            return json.loads(check_output(command, env=variables))

        costs = [
            (cost("bm25s", whole), cost("ol2r", whole), cost("ol2r", tenth)) for _ in range(rounds)
        ]
    seconds = [statistics.median(one["time"] for one in side) for side in zip(*costs, strict=True)]
    note = f"{seconds[1]:.1f} s and {seconds[0]:.1f} s"
    slower = statistics.median(ours["time"] / theirs["time"] for theirs, ours, _ in costs)
    report("CPU time over that of bm25s alone", slower, at_most=5, note=note)
    report("peak memory in GB", max(ours["peak"] for _, ours, _ in costs), at_most=2)
    for what, key in (("CPU time", "time"), ("added memory", "added")):
        growth = statistics.median(ours[key] / small[key] for _, ours, small in costs)
        report(f"{what} over that of a tenth", growth, at_most=12)


def write_collection(folder: Path, n_documents: int, n_queries: int) -> None:
    """Write texts in BEIR's layout. A query is a few words of the one document that it wants."""
    (folder / "qrels").mkdir(parents=True)
    rng = np.random.default_rng(0)
    letters = rng.choice(list("bcdfghklmnprtvaeiou"), (_WORDS // len(_ENDINGS), 6))
    words = rng.permutation(["".join(stem) + end for stem in letters for end in _ENDINGS])
    shares = np.cumsum(1 / (np.arange(_WORDS) + 10) ** 1.1)
    with (
        open(folder / "corpus.jsonl", "w") as corpus,
        open(folder / "queries.jsonl", "w") as queries,
        open(folder / "qrels/test.tsv", "w") as qrels,
    ):
        print("query-id\tcorpus-id\tscore", file=qrels)
        for n in range(n_documents):
            length = _QUERY_LENGTH + int(rng.lognormal(np.log(_MEDIAN_LENGTH), 0.5))
            own = words[np.searchsorted(shares, rng.random(length) * shares[-1])].tolist()
            title, text = " ".join(own[:6]), " ".join(own[6:])
            print(
                json.dumps({"_id": f"d{n}", "title": title, "text": text, "metadata": {}}),
                file=corpus,
            )
            if n < n_queries:
                print(
                    json.dumps({"_id": f"q{n}", "text": " ".join(own[-_QUERY_LENGTH:])}),
                    file=queries,
                )
                print(f"q{n}\td{n}\t1", file=qrels)


def with_ol2r(folder: Path) -> None:
    from ol2r_env import load_dataset

    load_dataset(folder)


def with_bm25s(folder: Path) -> None:
    """Read the same files, index them once and retrieve each query's best 100."""
    import bm25s
    import Stemmer

    def tokens(name: str) -> object:
        with open(folder / name) as file:
            texts = [f"{one.get('title', '')} {one['text']}" for one in map(json.loads, file)]
        return bm25s.tokenize(texts, stemmer=Stemmer.Stemmer("english"), show_progress=False)

    model = bm25s.BM25(k1=1.2, b=0.75)
    model.index(tokens("corpus.jsonl"), show_progress=False)
    model.retrieve(tokens("queries.jsonl"), k=100, show_progress=False)


def _measure(loader: str, folder: str, warm_up: str) -> dict[str, float]:
    load = with_ol2r if loader == "ol2r" else with_bm25s
    load(Path(warm_up))
    start, before = time.process_time(), peak_bytes()
    load(Path(folder))
    seconds, peak = time.process_time() - start, peak_bytes()
    return {"time": seconds, "peak": peak / 1e9, "added": (peak - before) / 1e9}


if __name__ == "__main__":
    print(json.dumps(_measure(*sys.argv[1:])))
