"""The catalog of benchmarks, and fetching and importing into the data folder."""
