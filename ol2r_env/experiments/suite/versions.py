"""The versions of the suite. A results folder keeps the one that it was made with."""

from ol2r_env.experiments.suite import version_1
from ol2r_env.experiments.suite.definition import Suite

SUITES = {1: version_1.SUITE}


def suite_of(version: int | None = None) -> Suite:
    """Return one version of the suite, which by default is the newest."""
    if version is not None and version not in SUITES:
        raise ValueError(
            f"these runs are of version {version} of the suite, of a newer ol2r; please upgrade"
        )
    return SUITES[version or max(SUITES)]
