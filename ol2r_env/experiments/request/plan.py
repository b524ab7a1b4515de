"""From a request to finished runs: check it, do what is missing, and store each run as it ends."""

import copy
import hashlib
import json
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ol2r_env.compat import stored_results
from ol2r_env.data import Dataset, Source
from ol2r_env.data.benchmarks.folder import Folder
from ol2r_env.experiments.request.protocol import MAX_RUNS, Job, Protocol, Record, has_failed
from ol2r_env.experiments.request.specs import Spec
from ol2r_env.experiments.running.run import LearningRun, attempt
from ol2r_env.experiments.running.workers.dispatch import Workers
from ol2r_env.experiments.running.workers.serialization import Origin
from ol2r_env.experiments.storage import revisions, store, study_file
from ol2r_env.experiments.storage.study_file import Specs, Study
from ol2r_env.simulation.sessions import load_intents
from ol2r_env.simulation.stages import load_labels, naming_change
from ol2r_env.toolkit import checks

AUTO = "auto"


class Plan:
    """The jobs for some data and some pairs of a user and an agent. Bad requests fail here.

    `sources` may be a dictionary, whose keys then name the data. `loading` goes to
    `load_dataset`, and `on_load` sees each data set.
    """

    def __init__(
        self,
        protocol: Protocol,
        sources: Iterable[Source] | Mapping[str, Source],
        pairs: list[tuple[Spec, Spec]],
        folds: int | Iterable[int] | None,
        runs: int,
        loading: dict[str, Any],
        on_load: Callable[[Dataset], Any] | None = None,
    ) -> None:
        self.protocol = protocol
        self.datasets: dict[str, Dataset] = {}
        # `_loaded` and `_origins` also hold the data of changes and intents, under other names.
        self._loaded: dict[str, Dataset] = {}
        self._origins: dict[str, Origin] = {}
        self._later_data: dict[str, tuple[tuple[int, str], ...]] = {}
        self._intent_data: dict[str, tuple[str, ...]] = {}
        options = loading | {"normalize": protocol.normalize}
        if isinstance(sources, Mapping):
            for name, source in sources.items():
                self._add(source, options, on_load, name)
        else:
            for source in sources:
                self._add(source, options, on_load)
        self._folds = None if folds is None else list(dict.fromkeys(checks.several(folds)))
        if not self.datasets or self._folds == []:
            raise ValueError("name at least one data set and one fold")
        self._list_jobs(pairs, runs)

    def on_same_data(self, protocol: Protocol, pairs: list[tuple[Spec, Spec]], runs: int) -> "Plan":
        """Return another plan for these data sets and folds, without loading them again.

        `protocol` must have the same settings of those that decide what is loaded: `normalize`,
        `changes`, `sessions` and `intents`.
        """
        plan = copy.copy(self)
        plan.protocol = protocol
        plan._list_jobs(pairs, runs)
        return plan

    def _list_jobs(self, pairs: list[tuple[Spec, Spec]], runs: int) -> None:
        protocol, runs = self.protocol, checks.integer("runs", runs, 1)
        n_folds = sum(len(self._folds or data.folds) for data in self.datasets.values())
        if (total := runs * len(pairs) * n_folds) > MAX_RUNS:
            raise ValueError(
                f"{runs:,} runs on each fold make {total:,} in all, and the limit is {MAX_RUNS:,}; "
                "ask for fewer runs, folds, agents or users"
            )
        self.specs: Specs = {}
        users = self._pin("user", [user for user, _ in pairs])
        agents = self._pin("agent", [agent for _, agent in pairs])
        self._own_code = revisions.pin("user", protocol.own_code())
        self.study = study_file.describe(protocol, self.datasets, self.specs)

        jobs = []
        for name, data in self.datasets.items():
            later, intents = self._later_data[name], self._intent_data[name]
            # The labels change with each intent too, so the study records both under one key.
            if others := [*(key for _, key in later), *intents[1:]]:
                fingerprints = [self._loaded[key].fingerprint for key in others]
                self.study["datasets"][name]["changes"] = fingerprints
            shared = study_file.stamp(self.study, name), later, intents
            for fold in self._folds or range(1, len(data.folds) + 1):
                data.split(fold, protocol.split)
                jobs += [
                    Job(name, users[id(user)], agents[id(agent)], int(fold), run, *shared)
                    for run in range(runs)
                    for user, agent in pairs
                ]
        self.jobs = list({job.key: job for job in jobs}.values())

    def check(self, run: LearningRun) -> None:
        """Check enough jobs that each data set is tried with each user and with each agent."""
        few: dict[tuple[Any, ...], Job] = {}
        if self.protocol.traffic != "uniform" or self.protocol.changes:  # Folds differ in size.
            few |= {(job.dataset, "fold", job.fold): job for job in self.jobs}
        few |= {(job.dataset, "user", job.user.name): job for job in self.jobs}
        few |= {(job.dataset, "agent", job.agent.name): job for job in self.jobs}
        with self.running_own_code():
            for job in few.values():
                run.check(job, self.dataset)
            for job in {job.dataset: job for job in self.jobs}.values():
                run.try_own_code(job, self.dataset)

    def dataset(self, name: str) -> Dataset:
        """Return one of the study's data sets."""
        return self._loaded[name]

    def folder(self, out: Folder) -> Path | None:
        """Return the results folder. For `AUTO`, its name changes with anything in the request."""
        if out != AUTO:
            return None if out is None else Path(out).expanduser()
        request = json.dumps([self.study, [job.key for job in self.jobs]])
        digest = hashlib.sha256(request.encode()).hexdigest()[:8]
        first = re.sub(r"[^\w-]", "_", next(iter(self.datasets)))
        return Path("ol2r-results", f"{first}-{digest}")

    @contextmanager
    def executed(
        self,
        run: LearningRun,
        out: Path | None,
        workers: Workers,
        *,
        on_record: Callable[[Record], None] = lambda record: None,
        is_done: Callable[[Record], bool] = lambda record: True,
    ) -> Iterator[store.Contents]:
        """Do the jobs that `out` lacks, and give all that it holds while it is still locked.

        `on_record` sees each run that succeeds. A stored run is repeated unless it `is_done`.
        A failure that is left in the folder from another request has `requested=False`.
        """
        if out is None:
            ended: list[Record] = []
            self._run(run, self.jobs, workers, ended.append, on_record)
            records = [record for record in ended if not has_failed(record)]
            yield store.contents(self.study, records, list(filter(has_failed, ended)))
            return
        with store.extending(out, self.study, partial(self._joined, out, run)) as append:
            done = {store.key_of(record) for record in store.read(out).records if is_done(record)}
            missing = [job for job in self.jobs if job.key not in done]
            self._run(run, missing, workers, append, on_record)
            contents, requested = store.read(out), {job.key for job in missing}
            for failure in contents.failures:
                if store.key_of(failure) not in requested:
                    failure["requested"] = False
            yield contents

    def _add(
        self,
        source: Source,
        options: dict[str, Any],
        on_load: Callable[[Dataset], Any] | None,
        name: str | None = None,
    ) -> None:
        """Load a data set, and the data that the changes or the intents bring to its runs."""
        protocol = self.protocol
        if protocol.sessions:
            (_, data, origin), *later = _load_intents(source, options, protocol.intents)
        else:
            (_, data, origin), *later = _load_stages(source, options, protocol.changes or {})
        name = name or data.name
        if name in self.datasets:
            if self.datasets[name].fingerprint != data.fingerprint:
                raise ValueError(f"two different data sets are named {name}; rename one")
            return
        self.datasets[name] = self._loaded[name] = data
        self._origins[name] = origin
        word = "intent" if protocol.sessions else "from"
        keys = {number: f"{name}, {word} {number}" for number, _, _ in later}
        self._later_data[name] = () if protocol.sessions else tuple(keys.items())
        self._intent_data[name] = (name, *keys.values()) if protocol.sessions else ()
        for key, (_, other, origin) in zip(keys.values(), later, strict=True):
            self._loaded[key], self._origins[key] = other, origin
        if on_load:
            on_load(data)

    def _pin(self, kind: str, specs: list[Spec]) -> dict[int, Spec]:
        """Map the id of each spec to a copy that has its revision and its final name."""
        asked = {id(spec): spec for spec in specs}
        pinned = revisions.pin(kind, list(asked.values()))
        self.specs[kind] = {spec.name: spec for spec in pinned}
        return dict(zip(asked, pinned, strict=True))

    def _joined(self, folder: Path, run: LearningRun, stored: store.Contents) -> Study:
        """Return the folder's study with this one added, unless their runs cannot be compared."""
        old = stored.study
        if conflicts := study_file.conflicts(old, self.study):
            raise ValueError(
                f"{folder} holds runs with conflicting settings: {'; '.join(conflicts)}. "
                "Nothing was changed; use the same settings or another folder."
            )
        # Agents come first, as the run that is replayed for a user needs a current agent.
        for kind in ("agent", "user"):
            for name, spec in self.specs[kind].items():
                stored_results.adopt(old, kind, spec, partial(self._replays, run, stored))
                before = old[f"{kind}s"].get(name, spec.revision)
                if before != spec.revision:
                    warnings.warn(
                        f"the code of {name} has changed, or its version or settings have, so it "
                        f"runs anew; any runs that it has in {folder} are kept as "
                        f"'{study_file.earlier(name, before)}'",
                        stacklevel=2,
                    )
        return study_file.joined(old, self.study)

    def _replays(
        self, run: LearningRun, stored: store.Contents, kind: str, name: str, revision: str
    ) -> bool:
        """Repeat one stored run of this agent or user, and return whether it comes out the same."""
        jobs = {job.key: job for job in self.jobs}
        for record in stored.records:
            job = jobs.get(store.key_of(record))
            made_by = record[kind], record.get(study_file.REVISION[kind])
            if job is None or made_by != (name, revision):
                continue
            if kind == "user":
                # The scores of a ranker that learns nothing are the same under every user.
                learned = any(
                    len(set(x)) > 1 for key, x in record["curves"].items() if key != "online"
                )
                agent_revision = study_file.revision_of(stored.study, record, "agent")
                if not learned or agent_revision != job.agent.revision:
                    continue
            return attempt(run, job, self.dataset).get("curves") == record["curves"]
        return False

    def _run(
        self,
        run: LearningRun,
        jobs: list[Job],
        workers: Workers,
        keep: Callable[[Record], None],
        on_record: Callable[[Record], None],
    ) -> None:
        records = workers.do(run, jobs, self._loaded, self._origins)
        total, failed = len(self.jobs), 0
        hidden = None if workers.progress and jobs else True  # None hides it outside a terminal.
        bar = tqdm(total=total, initial=total - len(jobs), unit="run", disable=hidden)
        with self.running_own_code(), closing(records), bar:
            for record in records:
                keep(record)
                if has_failed(record):
                    failed += 1
                    bar.set_postfix(failed=failed, refresh=False)
                else:
                    on_record(record)
                bar.update()

    @contextmanager
    def running_own_code(self) -> Iterator[None]:
        """Run the user's own code in this block, where state that it changes counts as no edit."""
        before = [revisions.digest("user", spec).text for spec in self._own_code]
        try:
            yield
        finally:
            for kind, specs in self.specs.items():
                for spec in specs.values():
                    revisions.note_run(kind, spec)
            for spec in self._own_code:
                revisions.note_run("user", spec)
        for spec, state in zip(self._own_code, before, strict=True):
            if revisions.digest("user", spec).text != state:
                warnings.warn(
                    f"{spec.name} changes a variable of its module or class, which all the runs of "
                    "a process share. If its results rest on that, they depend on jobs (--jobs); "
                    "keep the state in a closure or an object, of which each run gets a copy",
                    stacklevel=3,
                )


def _load_stages(
    source: Source, options: dict[str, Any], changes: dict[int, dict[str, Any]]
) -> list[tuple[int, Dataset, Origin]]:
    """Load the data of the start, and of each change that brings other data or another label."""
    options = dict(options)
    label = options.pop("label", None)
    # Each source with its options, and its labels by the query from which they hold.
    sources = [(source, options, {0: label})]
    for start, change in changes.items():
        if isinstance(change.get("dataset"), Dataset):
            label = None  # The reading options are not for data that is loaded already.
            sources.append((change["dataset"], {"max_docs": options.get("max_docs")}, {}))
        elif "dataset" in change:
            sources.append((change["dataset"], options, {}))
        if "dataset" in change or "label" in change:
            label = sources[-1][2][start] = change.get("label", label)
    stages = []
    for source, options, by_start in sources:
        labels = tuple(by_start.values())
        with naming_change(min(by_start)):
            loaded = load_labels(source, labels, **options)
        for start, label in by_start.items():
            origin = Origin(_absolute(source), loaded[label].fingerprint, options, label, labels)
            stages.append((start, loaded[label], origin))
    return stages


def _load_intents(
    source: Source, options: dict[str, Any], intents: tuple[Any, ...] | None
) -> list[tuple[int, Dataset, Origin]]:
    """Load the data of each intent, and number them from 1."""
    loaded = load_intents(source, intents, **options)
    options = {name: value for name, value in options.items() if name != "label"}
    found = []
    for number, (label, data) in enumerate(loaded.items(), start=1):
        if isinstance(source, Dataset) or isinstance(label, Dataset):
            origin = Origin(data, data.fingerprint)
        else:
            origin = Origin(_absolute(source), data.fingerprint, options, label, tuple(loaded))
        found.append((number, data, origin))
    return found


def _absolute(source: Source) -> Source:
    """Make a path absolute, as a worker may start in another folder."""
    if isinstance(source, os.PathLike) or (isinstance(source, str) and os.sep in source):
        return os.path.abspath(os.path.expanduser(source))
    return source
