"""One run: one agent meets one user on one fold."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ol2r_env.data import Dataset
from ol2r_env.env import OL2REnv
from ol2r_env.experiments.request import metrics, warm
from ol2r_env.experiments.request.copies import fresh_code
from ol2r_env.experiments.request.protocol import Job, Protocol, Record
from ol2r_env.experiments.request.specs import (
    Spec,
    agent_factory,
    make_agent,
    make_user,
    wrapped,
)
from ol2r_env.experiments.running import play
from ol2r_env.experiments.running.guard import (
    LABEL_REWARD,
    WatchedEnv,
    WatchedVectorEnv,
    reads_labels,
)
from ol2r_env.experiments.running.meters import Scene
from ol2r_env.experiments.running.player import Player
from ol2r_env.experiments.running.recorder import Announced, RecordedCopies, RecordedEnv, Recorder
from ol2r_env.experiments.storage import saved
from ol2r_env.ranking import Production
from ol2r_env.registry import TOLD
from ol2r_env.settings import TaskSettings
from ol2r_env.simulation.sessions import most_graded

#: Gives one of the study's data sets by its name.
Datasets = Callable[[str], Dataset]
#: What a command does with a job. It returns the fields of the record, and can be pickled.
Run = Callable[[Job, Datasets], Record]

_TRIAL_QUERIES = 20
_TOLD_OF_FIRST_USER = "told only the first user's bias"


def attempt(run: Run, job: Job, datasets: Datasets) -> Record:
    """Do a job, and return its record or its failure."""
    try:
        return job.identity | run(job, datasets)
    except (Exception, SystemExit) as error:
        return job.identity | failure(error)


def failure(error: BaseException) -> Record:
    """Return the fields of the record of a run that raised."""
    return {
        "error": f"{type(error).__name__}: {error}",
        "traceback": "".join(traceback.format_exception(error)),
    }


@dataclass(frozen=True)
class LearningRun:
    """The run of `compare` and `reproduce`: an agent learns, and is scored as it goes."""

    protocol: Protocol
    save_agents: bool = False
    agent_seed: int | None = None  # The seed of every agent, in place of that of its run.

    def __call__(self, job: Job, datasets: Datasets) -> Record:
        protocol, dataset = self.protocol, datasets(job.dataset)
        seed = protocol.run_seed(job.fold, job.run)
        agent, env, recorder = self._set_up(job, datasets, seed)
        player, scene = Player(agent), recorder.scene

        marks = [LABEL_REWARD] if reads_labels(protocol.reward) else []
        if scene.production is not None and player.start_from(scene.production, dataset):
            marks.append(warm.MARK)
        supervised = player.supervised
        player.prepare(recorder.guard.dataset(scene.data), job.fold, scene.stage.user)
        marks += play.play(agent, env, recorder)

        record: Record = {
            metric.name: recorder.curves[metric.name][-1] for metric in protocol.scored
        }
        curves = {name: np.round(curve, 6).tolist() for name, curve in recorder.curves.items()}
        record |= {
            "seed": seed,
            "supervised": supervised,
            "diagnostics": player.diagnostics() | recorder.scores_by_turn(),
            "curves": curves,
        }
        record |= recorder.traces.stored(with_lists=job.run == 0)
        # A supervised agent needs no mark to say that it has read the labels.
        read = [mark for mark in recorder.guard.marks if not (supervised and mark == "read labels")]
        marks += [*read, *player.marks]
        if any("user" in change for change in (protocol.changes or {}).values()):
            marks = [_TOLD_OF_FIRST_USER if mark == TOLD else mark for mark in marks]
        if marks:
            record["marks"] = list(dict.fromkeys(marks))
        if self.save_agents:
            player.note_features(scene.data)
            record |= saved.dump(agent)
        if (learned := player.linear_weights(scene.data)) is not None:
            record["weights"] = _weight_scramble(scene).undo(learned).tolist()
        return record

    def check(self, job: Job, datasets: Datasets) -> None:
        """Refuse a job that cannot work, before any run starts.

        An agent of the user's own is built only if the task may not suit it. Otherwise it can fail
        run by run, while the other agents go on.
        """
        protocol, dataset = self.protocol, datasets(job.dataset)
        with blamed_on(job.user):
            OL2REnv(dataset, make_user(job.user, dataset.n_grades), job.fold)
        core = self.environment(job, datasets, 0, ids=_needs_ids(job))
        env = wrapped(core, protocol.wrappers)
        with blamed_on(job.agent):
            start = warm.start_of(job.agent, protocol.warm_start, dataset)
            warm.check_unscrambled(start, job.agent, dataset, protocol)
            has_production = start is not None or "production" in agent_factory(job.agent)[1]
            if metrics.BUILT_IN["worst-window"] in protocol.metrics and not has_production:
                raise ValueError("worst-window needs a production ranker; give it as warm_start")
            if not (job.agent.built_in or play.is_demanding(protocol)):
                return
            agent = make_agent(job.agent, env.observation_space, env.action_space, 0)
            wants_start = job.agent.built_in and "warm_start" in job.agent.settings
            takes_start = Player(agent).takes_weights(dataset) or Player(agent).awaits_production
            if wants_start and start is not None and not takes_start:
                raise ValueError("only a linear agent that learns online has a warm start")
            if start is None and Player(agent).awaits_production:
                raise ValueError("it needs production=, or a warm_start")
        play.check_suited(job.agent.name, agent, protocol)
        if protocol.delay and not job.agent.built_in:

            def build() -> Any:
                built = make_agent(job.agent, env.observation_space, env.action_space, 0)
                Player(built).prepare(core.dataset, job.fold, core.user)
                return built

            play.check_late_clicks(job.agent.name, build, core, protocol.steps)

    def try_own_code(self, job: Job, datasets: Datasets) -> None:
        """Try the user's own metrics and reward on a few random lists, to show mistakes early."""
        protocol = self.protocol
        own = tuple(metric for metric in protocol.metrics if metric.name not in metrics.BUILT_IN)
        if own or callable(protocol.reward):
            steps = min(protocol.steps, _TRIAL_QUERIES)
            plain: Any = {"changes": None, "wrappers": (), "delay": 0, "warm_start": None}
            short = LearningRun(replace(protocol, steps=steps, metrics=own, **plain))
            short(replace(job, agent=Spec("random", {})), datasets)

    def is_current(self, record: Record) -> bool:
        """Return whether a stored run, made by the present code, need not be done again."""
        return True

    def environment(
        self, job: Job, datasets: Datasets, seed: int, kind: Any = WatchedEnv, **own: Any
    ) -> Any:
        """Build the bare environment of a run. Settings in `own` override the protocol's."""
        protocol, dataset = self.protocol, datasets(job.dataset)
        settings = {name: getattr(protocol, name) for name in TaskSettings.declared()}
        # These two are applied to the data and to the users before the environment gets them.
        del settings["normalize"], settings["stop_without_click"]
        settings["changes"] = self._changes(job, datasets)
        if callable(protocol.reward):
            settings["reward"] = fresh_code(protocol.reward)
        settings |= {"episode_length": protocol.steps, "scramble_seed": seed, "traffic_seed": seed}
        intents = [datasets(name) for name in job.intent_data]
        settings["intents"] = intents or protocol.intents
        n_grades = most_graded([dataset, *intents]).n_grades
        user = make_user(job.user, n_grades, protocol.stop_without_click)
        return kind(dataset, user, job.fold, **(settings | own))

    def _changes(self, job: Job, datasets: Datasets) -> dict[int, dict[str, Any]]:
        """Return the protocol's changes, with the data that the plan has loaded and built users."""
        changes, later_data, data = {}, dict(job.later_data), datasets(job.dataset)
        for start, change in (self.protocol.changes or {}).items():
            changes[start] = {name: value for name, value in change.items() if name != "label"}
            if start in later_data:
                changes[start]["dataset"] = data = datasets(later_data[start])
            if "user" in change:
                leaves = self.protocol.stop_without_click
                with blamed_on(change["user"]):
                    changes[start]["user"] = make_user(change["user"], data.n_grades, leaves)
        return changes

    def _set_up(self, job: Job, datasets: Datasets, seed: int) -> tuple[Any, Any, Recorder]:
        """Build the agent, the environment that it gets, and the recorder beneath that."""
        protocol = self.protocol
        tracked = [protocol.metric(name) for name in protocol.kind.tracked]
        # Only the agent that a factory builds can tell that it needs ids. It is then built again.
        for ids in (_needs_ids(job), True):
            core = self.environment(job, datasets, seed, ids=ids)
            stage, recorder = core.stage, Recorder(protocol, [*protocol.scored, *tracked])
            env = wrapped(RecordedEnv(core, recorder, seed), protocol.wrappers)
            own_seed = seed if self.agent_seed is None else self.agent_seed
            agent = make_agent(job.agent, env.observation_space, env.action_space, own_seed)
            if ids or not Player(agent).needs_ids:
                break
        data = datasets(job.dataset)
        start = warm.start_of(job.agent, protocol.warm_start, data)
        production = warm.ranker_of(start, data, job.fold, protocol, seed)
        if isinstance(production, Production) and Player(agent).takes_weights(data):
            spec = warm.anchored(job.agent, production)
            agent = make_agent(spec, env.observation_space, env.action_space, seed)
        play.check_suited(job.agent.name, agent, protocol)
        if protocol.wrappers and play.measures_unseen(protocol):
            env = Announced(env, recorder)
        if n_copies := Player(agent).needs_copies:
            settings = {"ids": ids, "num_envs": n_copies, "episode_length": None}
            copies = self.environment(job, datasets, seed, WatchedVectorEnv, **settings)
            env = RecordedCopies(copies, recorder, seed)
        recorder.watch(Scene(protocol, agent, core, stage, job.fold, seed, production))
        return agent, env, recorder


@contextmanager
def blamed_on(spec: Spec) -> Iterator[None]:
    """Turn the errors of bad settings into a `ValueError` that names the agent or user."""
    try:
        yield
    except (TypeError, ValueError, AssertionError) as error:
        raise ValueError(f"{spec.name}: {error}") from error


def _weight_scramble(scene: Scene) -> warm.WeightScramble:
    settings = scene.stage.settings
    seed = settings["scramble_seed"] if settings["scramble"] else None
    return warm.WeightScramble(scene.data.n_features, seed)


def _needs_ids(job: Job) -> bool:
    return Player(agent_factory(job.agent)[0]).needs_ids
