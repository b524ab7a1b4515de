"""Generated data in the shapes of the large benchmarks. It is for timing only."""

from pathlib import Path

import numpy as np

from ol2r_env import Dataset


def dataset(sizes: list[int], n_features: int) -> Dataset:
    rng = np.random.default_rng(0)
    features = rng.random((sum(sizes), n_features), np.float32)
    labels = np.digitize(features[:, :4].sum(axis=1) + rng.random(sum(sizes)), (3.2, 3.8))
    return Dataset.from_arrays(features, labels, np.repeat(np.arange(len(sizes)), sizes))


def write_mslr_like(path: Path, rows: int) -> None:
    """Rows of 136 unscaled features, counts and decimals mixed, in queries of 120 documents."""
    rng = np.random.default_rng(0)
    counts, scales = rng.random(136) < 0.45, 10.0 ** rng.integers(0, 3, 136)
    bodies = [
        " ".join(
            f"{j + 1}:{value:.{0 if counts[j] else 6}f}"
            for j, value in enumerate(rng.exponential(scales))
        )
        for _ in range(5000)
    ]
    with path.open("w") as file:
        for row, body in enumerate(rng.integers(len(bodies), size=rows)):
            file.write(f"{body % 5} qid:{row // 120} {bodies[body]}\n")


def write_table(path: Path, rows: int) -> None:
    """Parquet or CSV, by the suffix: 136 float64 features, in queries of 120 documents."""
    import pyarrow as pa
    from pyarrow import csv, parquet

    rng = np.random.default_rng(0)
    columns = {"qid": np.arange(rows) // 120, "label": rng.integers(0, 5, rows)}
    for j in range(136):
        columns[f"f{j + 1}"] = rng.exponential(10.0 ** (j % 3), rows).round(6 * (j % 2))
    (parquet.write_table if path.suffix == ".parquet" else csv.write_csv)(pa.table(columns), path)
