"""The versions of the suite. A results folder keeps the one that it was made with."""

from dataclasses import replace

from ol2r_env.experiments.storage.study_file import Study
from ol2r_env.experiments.suite import version_1, version_2
from ol2r_env.experiments.suite.definition import Question, Suite

SUITES = {1: version_1.SUITE, 2: version_2.SUITE}


def suite_of(version: int | None = None) -> Suite:
    """Return one version of the suite, which by default is the newest."""
    if version is not None and version not in SUITES:
        raise ValueError(
            f"these runs are of version {version} of the suite, of a newer ol2r; please upgrade"
        )
    return SUITES[version or max(SUITES)]


def suite_of_study(study: Study) -> Suite:
    """Return the suite as a study has it: with its number of steps, and with the user's tasks."""
    suite = suite_of(study["protocol"]["suite"]).with_steps(study["protocol"]["steps"])
    own = {
        name: Question("This task is your own.", None, **facts["task"], is_own=True)
        for name, facts in study["datasets"].items()
        if "task" in facts
    }
    return replace(suite, tasks=suite.tasks | own)
