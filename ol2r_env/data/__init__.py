"""Ranking data: benchmarks by name, files and folders, arrays, and a generated set."""

from ol2r_env.compat import former_names, stored_data
from ol2r_env.data.benchmarks.catalog import DATASETS
from ol2r_env.data.dataset import Dataset
from ol2r_env.data.loading import Source, load_dataset
from ol2r_env.data.run_file import write_run
from ol2r_env.data.scaled_query import scale
from ol2r_env.toolkit.errors import DataError

__all__ = ["DATASETS", "DataError", "Dataset", "Source", "load_dataset", "scale", "write_run"]

former_names.install(stored_data.FORMER_NAMES)
