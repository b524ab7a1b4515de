"""The benchmarks that have ids: their known shapes, their sources and their mirrors."""

from dataclasses import dataclass

from ol2r_env.data.dataset import Dataset

SYNTHETIC = "Synthetic"

_LETOR = (
    "https://www.microsoft.com/en-us/research/project/letor-learning-rank-information-retrieval/"
)
_MSLR = "https://www.microsoft.com/en-us/research/project/mslr/"
_YAHOO = "Yahoo's Webscope programme (C14, Learning to Rank Challenge)"
_ISTELLA = "Istella's LETOR data set page"


@dataclass(frozen=True)
class Mirror:
    """A third party's copy in a public git repository, pinned to a commit."""

    repository: str
    commit: str
    paths: tuple[str, ...]  # Of the parts S1 to S5.
    blob_ids: tuple[str, ...]


@dataclass(frozen=True)
class Benchmark:
    name: str
    source: str
    archive: str
    queries: int
    features: int | None
    grades: int
    rows: int | None = None
    folder: str | None = None  # Its own folder, in an archive that holds several benchmarks.
    mirrors: tuple[Mirror, ...] = ()

    def differences(self, dataset: Dataset) -> str:
        """How the shape of `dataset` differs from the published one; empty if it does not."""
        counts = {
            "queries": (dataset.n_queries, self.queries),
            "rows": (len(dataset.labels), self.rows),
            "features": (dataset.n_features, self.features),
            "grades": (dataset.n_grades, self.grades),
        }
        return ", ".join(
            f"{found:,} {what} (expected {known:,})"
            for what, (found, known) in counts.items()
            if known not in (None, found)
        )

    @property
    def by_hand(self) -> str:
        return f"get {self.archive} from {self.source} and run `ol2r data add {self.name} PATH`"

    @property
    def how_to_get(self) -> str:
        if self.mirrors:
            return f"Run `ol2r data fetch {self.name}` (or pass download=True), or {self.by_hand}."
        return f"No mirror is known: {self.by_hand}."


def _parts(repository: tuple[str, str], name: str, blob_ids: str) -> Mirror:
    paths = tuple(f"data/{name}/S{n}.txt" for n in range(1, 6))
    return Mirror(*repository, paths, tuple(blob_ids.split()))


def _test_files(repository: tuple[str, str], folder: str, blob_ids: str) -> Mirror:
    """Folds 1 to 5 test on S5, S1, S2, S3 and S4; `blob_ids` is in the order of the folds."""
    folds, ids = (2, 3, 4, 5, 1), blob_ids.split()
    paths = tuple(f"{folder}/Fold{n}/test.txt" for n in folds)
    return Mirror(*repository, paths, tuple(ids[n - 1] for n in folds))


def _gov(name: str, queries: int, *mirrors: Mirror) -> Benchmark:
    folder = f"{name[2:]}_{name[:2].lower()}_dataset"
    return Benchmark(name, _LETOR, "Gov.rar", queries, 64, 2, folder=folder, mirrors=mirrors)


_RLETOR = "xeniaqian94/RLeToR", "17c4bbcd8f2a76367528c46c6a0306826667106c"
_META = "meta-toolkit/meta", "eab9748c3c40da28619f043c99d030e1ca66401d"
_MQ2007 = (
    _parts(
        _RLETOR,
        "MQ2007",
        """066edb3d364960069d7be80d5b08f8660504c834 7e46c5062b8f16f3cd8a59684c8c35d87aadb786
        5a427e04889c8328f8e855f8545a145e1fe7df9e ff219c465ff09caeec651efbd85ebcf8db98caa9
        5ac3a703ea496d80db53c4712094d03af748fa2b""",
    ),
    _parts(
        _META,
        "MQ2007",
        """591353033e999e5129407299b263a20172707332 fbeb281a9a628d659e8510a332fa47da396fe621
        abbb6c5f4aedeb316b6bccca3630b62ddf2fc6d7 07d7c1e15d382796ed2fa35be2c190f87298d7cc
        bf5231e70d3262fefcbe80962ad34238270be63f""",
    ),
)
_MQ2008 = (
    _parts(
        _RLETOR,
        "MQ2008",
        """d554ac36995a4634787d67b382bc978c372028a9 da034bd1ed0a8f0ebd213eb4e5770cd6c5049e83
        984953f411de49055fd6b7bf5d120cb825c165df 56b6ab27461a970d3f8bf0f03a74606ffff81fd4
        95ec451f14f23eacaa91d2cf2f50276ef3e78c5d""",
    ),
    _parts(
        _META,
        "MQ2008",
        """3669c70a236ecd6af96643feab707f8cb58b47d0 8539dae36629f3d5c2cf13e8f4cff03538bd09ea
        eb07baf08a7b1a097f993ac98d5db61fb5afe46d c61751d70fcc29685fd073d1bb69d8e3c9d4b8af
        055307e3a3e81f1a8f27858ae6aeeb6550179e95""",
    ),
)
_TD2003 = _test_files(
    ("JasonWyse/factorized_rankSVM", "54636aff10a18b603749ec9437db2986a6128a8f"),
    "data/2003_td_dataset",
    """3b888edc94a5c27b31b26accfd69371a78da6907 21e27d501d0b60a6f79c867e362a295f5381ffc8
    88413a7389335bbcebaa996e754b073380018467 7aa1ff8a02fff9eb3df4b1fb1adcf9fa1729363e
    6e55dee1e4681cc4b63c32a9a5e9ccd6fd98860b""",
)
_HP2003 = _test_files(
    ("whitephenix13/IR_hw3", "2a0b2b41041167d89b11349e2d608eb49441a500"),
    "HP2003",
    """3556e3742fab740a06308e572f6e11e800360213 29d5a2023f48c4f18a8351273b3dd62f6fdc3cdb
    f3dadb1e84d9ef0c70213dddb630cb04ebdba922 23382d8e30d55f3e6fc75e41440b98c6c21d8cd3
    9daea437e3b2d295f217abbc05bfcfc44701509b""",
)

BENCHMARKS = {
    benchmark.name: benchmark
    for benchmark in (
        Benchmark("MQ2007", _LETOR, "MQ2007.rar", 1692, 46, 3, rows=69_623, mirrors=_MQ2007),
        Benchmark("MQ2008", _LETOR, "MQ2008.rar", 784, 46, 3, rows=15_211, mirrors=_MQ2008),
        _gov("TD2003", 50, _TD2003),
        _gov("NP2003", 150),
        _gov("HP2003", 150, _HP2003),
        _gov("TD2004", 75),
        _gov("NP2004", 75),
        _gov("HP2004", 75),
        Benchmark("OHSUMED", _LETOR, "OHSUMED.zip", 106, 45, 3),
        Benchmark("MSLR-WEB10K", _MSLR, "MSLR-WEB10K.zip", 10_000, 136, 5),
        Benchmark("MSLR-WEB30K", _MSLR, "MSLR-WEB30K.zip", 31_531, 136, 5),
        Benchmark("Yahoo", _YAHOO, "the archive of set 1", 29_921, None, 5),
        Benchmark("Istella", _ISTELLA, "the full archive", 33_018, 220, 5),
        Benchmark("Istella-S", _ISTELLA, "the Istella-S archive", 33_018, 220, 5),
    )
}
DATASETS = (SYNTHETIC, *BENCHMARKS)


def canonical_name(name: str) -> str:
    """The spelling in `DATASETS` of a name in any case; other names stay as they are."""
    return next((known for known in DATASETS if known.lower() == name.lower()), name)
