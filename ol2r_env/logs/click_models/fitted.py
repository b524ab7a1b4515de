"""A click model that is fitted to a log, and the data set and the user that are made of it."""

import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ol2r_env.data import DataError, Dataset
from ol2r_env.logs.click_models import folder, grades
from ol2r_env.logs.click_models.base import Model
from ol2r_env.logs.click_models.chances import Chances, RegressedChances
from ol2r_env.logs.click_models.request import MODELS, Request
from ol2r_env.logs.click_models.showings import Documents, Showings, read
from ol2r_env.logs.log import ClickLog, checked_log
from ol2r_env.toolkit.errors import listed, option
from ol2r_env.toolkit.jit import Array
from ol2r_env.users.base import CompiledUser

_FEW_READINGS = 10
_FEWEST_MOVED = (
    0.05  # With a smaller share of the clicks on documents that move, there is a caveat.
)


class FittedClicks:
    """What `fit_clicks` returns. `OL2REnv(fitted.dataset, fitted.user)` simulates its log.

    Attributes:
        model: The name of the click model.
        scores: If the model was chosen, each one's log-likelihood on the held-out lists.
    """

    def __init__(self, request: Request, model: str, lists: Showings) -> None:
        self.model = model
        self.scores: dict[str, float] = {}
        self._request, self._documents, self._lists = request, request.documents, lists
        self._judgments = request.judgments
        if request.judgments:
            self._fit = self._fit_to_grades(lists, self._grades, request.judgments.n_grades + 1)
        else:
            self._fit = MODELS[model](lists, self._new_chances)

    def log_likelihood(self, log: ClickLog, *, graded: bool = False) -> float:
        """The mean over a log's shown documents of ln P(outcome | the clicks above).

        With `graded`, it is that of `user`, who knows only each document's grade.
        """
        lists, by_entry = self._log_likelihoods(log, graded)
        return float(by_entry.sum() / lists.counts().sum())

    def perplexity(self, log: ClickLog, *, graded: bool = False) -> float:
        """The perplexity of the same outcomes at each rank, averaged over the ranks; 1 is best."""
        return perplexity(*self._log_likelihoods(log, graded))

    def relevance(self) -> list[dict[str, Any]]:
        """A row for each query and document, which `pandas.DataFrame` takes.

        The keys are `query`, `document`, `relevance`, the ends `low` and `high` of its 95%
        interval, `showings`, `grade`, `source` and `in_data`. The source says what mostly decided
        the grade: the document's own `clicks`, the `regression`, a `judgment`, or only the `prior`.
        `in_data` says whether `dataset` has the row. A document without a judgment has no grade.
        """
        columns = {name: values.tolist() for name, values in self._columns().items()}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    @cached_property
    def dataset(self) -> Dataset:
        """The graded documents, with the log's features or else their `mean_rank`, scaled."""
        table = self._table()
        data = Dataset.from_arrays(
            table.features,
            table.grades,
            table.query_ids,
            name=Path(self._request.name).name,
            feature_names=table.feature_names,
            document_ids=table.document_ids,
        )
        return replace(data, caveats=self.caveats)

    @cached_property
    def user(self) -> CompiledUser:
        """A built-in user of the model's family, whose tables are fitted to the grades."""
        n_grades = self._judgments.n_grades if self._judgments else None
        return self._by_grade.mapped(lambda one: Chances.fixed(one.value[:n_grades])).user()

    @cached_property
    def caveats(self) -> tuple[str, ...]:
        """What a reader of scores on `dataset` must be told."""
        texts = []
        if self._judgments:
            shown = np.bincount(self._grades, self._showings, self._judgments.n_grades)
            if unseen := [str(n) for n in range(self._judgments.n_grades) if not shown[n]]:
                texts.append(f"The log shows no grade {listed(unseen)}, so its clicks are a guess.")
            return tuple(texts)
        texts.append("The grades are estimated from clicks, and nobody has judged them.")
        if self._fit.attraction.is_regressed:
            share = np.mean(self._sources[self._in_data] == "regression")
            texts.append(
                f"They come in part from a regression on the same features that agents see, and "
                f"{share:.0%} of them mostly from it, so scores on them are optimistic."
            )
        elif self._is_sparse and self._in_data.any():
            texts.append(
                f"Most rest on fewer than {_FEW_READINGS} readings, so they are noisy, and the "
                "user follows them more closely than real users would."
            )
        lists = self._lists
        some_rank = np.zeros(len(self._showings), lists.rank.dtype)
        some_rank[lists.document] = lists.rank
        moves = np.bincount(lists.document, lists.rank != some_rank[lists.document]) > 0
        if lists.click[moves[lists.document]].sum() < _FEWEST_MOVED * lists.click.sum():
            texts.append(
                "Hardly any clicked document stood at two ranks, so the log cannot tell relevance "
                "from position, and the clicks on other orders are a guess."
            )
        return tuple(texts)

    def save(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write a folder for `compare --data OUT --users OUT/user.json`, whole or not at all."""
        return self._save(Path(out).expanduser(), overwrite, None)

    def __str__(self) -> str:
        queries, kept = self._documents.queries, self._in_data
        text = (
            f"The model {self.model} is fitted to {self._lists.n_lists:,} lists of "
            f"{self._request.name}. "
            f"Its data has {len(np.unique(queries[kept])):,} of the {queries.max() + 1:,} queries "
            f"and {np.count_nonzero(kept):,} of the {len(kept):,} documents"
        )
        if self._judgments:
            return f"{text}: those with a judgment."
        if self._fit.attraction.is_regressed:
            return f"{text}."
        return (
            f"{text}: the queries with at least {self._request.min_lists:,g} lists, less the "
            "documents whose grade would be mostly prior."
        )

    def __repr__(self) -> str:
        return f"FittedClicks({self})"

    def _save(self, out: Path, overwrite: bool, page: str | None) -> Path:
        contents = folder.Contents(self._table(), self._columns(), self.user, self.caveats, page)
        folder.write(out, contents, self._request.name, overwrite)
        return out

    def _log_likelihoods(self, log: ClickLog, graded: bool) -> tuple[Showings, Array]:
        documents, lists = read(checked_log(log))
        if self._fit.needs_lists and lists.times is not None:
            raise DataError(f"{log.name} has no whole lists, which {self.model} needs")
        return lists, self._model_for(documents, graded).log_likelihoods(lists)

    def _new_chances(self) -> Chances:
        if self._documents.features is None:
            return Chances(len(self._documents.queries))
        return RegressedChances(self._documents, self._request.regressor)

    def _fit_to_grades(self, lists: Showings, of_documents: Array, n_grades: int) -> Model:
        by_grade = lists._replace(document=of_documents.astype(np.int32)[lists.document])
        return MODELS[self.model](by_grade, lambda: Chances(n_grades))

    @cached_property
    def _showings(self) -> Array:
        lists = self._lists
        return np.bincount(lists.document, lists.times, len(self._documents.queries)).astype(int)

    @cached_property
    def _has_enough_lists(self) -> Array:
        """For each document, whether its query has the lists that grades from clicks need."""
        queries, lists = self._documents.queries, self._lists
        counts = np.bincount(queries[lists.first_documents()], lists.multiples(), queries.max() + 1)
        if self._judgments or self._documents.features is not None:
            return np.ones(len(queries), bool)
        return counts[queries] >= self._request.min_lists

    @cached_property
    def _sources(self) -> Array:
        if self._judgments:
            is_judged = self._grades < self._judgments.n_grades
            return np.array(["prior", "judgment"], object)[is_judged.astype(int)]
        attraction = self._fit.attraction
        other = "regression" if attraction.is_regressed else "prior"
        return np.array([other, "clicks"], object)[attraction.is_measured().astype(int)]

    @cached_property
    def _in_data(self) -> Array:
        return self._has_enough_lists & (self._sources != "prior")

    @cached_property
    def _is_sparse(self) -> bool:
        """Whether most showings of the data's queries are of documents that few users read."""
        weights = self._showings * self._has_enough_lists
        return 2 * weights[self._fit.attraction.trials < _FEW_READINGS].sum() > weights.sum()

    @cached_property
    def _cuts(self) -> Array:
        weights = self._showings * self._has_enough_lists
        return grades.cuts(self._fit.relevance(), weights if weights.any() else self._showings)

    @cached_property
    def _grades(self) -> Array:
        return self._grades_of(self._documents)

    def _grades_of(self, documents: Documents) -> Array:
        if self._judgments:
            return self._judgments.of(documents)
        return np.searchsorted(self._cuts, self._model_for(documents, False).relevance())

    @cached_property
    def _by_grade(self) -> Model:
        """The model whose documents are the grades."""
        if self._judgments:
            return self._fit
        # The grade of a rare document follows its own few clicks, so a fit to those same clicks
        # gives a user who is too sure of the grades. A regression's estimates allow for the luck.
        if self._fit.attraction.is_regressed and self._is_sparse:
            return self._fit.mapped(lambda one: one.averaged(self._grades))
        self._check_lists()
        lists = self._lists.select(self._has_enough_lists[self._lists.first_documents()])
        return self._fit_to_grades(lists, self._grades, len(self._cuts) + 1)

    def _model_for(self, documents: Documents, graded: bool) -> Model:
        """Return the model with a chance for each of these documents, whichever log they are of."""
        own = self._documents
        if graded or self._judgments:
            of_documents = self._grades if documents is own else self._grades_of(documents)
            return self._by_grade.mapped(lambda one: one.at(of_documents, None))
        if documents is own:
            return self._fit
        features = documents.features
        if own.features is not None and features is not None:
            if sorted(documents.feature_names) != sorted(own.feature_names):
                odd = listed(sorted(set(documents.feature_names) ^ set(own.feature_names)), 12)
                raise DataError(f"the two logs must have the same features; only one has {odd}")
            features = features[:, [documents.feature_names.index(x) for x in own.feature_names]]
        places = {key: place for place, key in enumerate(own.pairs())}
        if documents.id_scope != own.id_scope:
            places = {}
        known = np.array([places.get(key, -1) for key in documents.pairs()])
        return self._fit.mapped(lambda one: one.at(known, features))

    def _check_lists(self) -> None:
        if not self._has_enough_lists.any():
            raise DataError(
                f"no query of {self._request.name} has {self._request.min_lists:,g} lists, so its "
                "grades would be mostly prior. Give it features or labels, or lower "
                f"{option('min_lists')}"
            )

    def _table(self) -> folder.Data:
        self._check_lists()
        documents, lists, kept = self._documents, self._lists, self._in_data
        if not kept.any():
            raise DataError(
                f"under the model {self.model!r}, the clicks of {self._request.name} decide no "
                f"document's grade; choose another with {option('model')}, or log more lists"
            )
        features, names = documents.features, documents.feature_names
        if features is None:
            ranks = np.bincount(lists.document, (lists.rank + 1.0) * lists.counts(), len(kept))
            means = ranks / np.maximum(self._showings, 1)
            features, names = means.astype(np.float32)[:, None], ("mean_rank",)
        ids = documents.query_ids[kept], documents.document_ids[kept]
        return folder.Data(*ids, self._grades[kept], features[kept], names)

    def _columns(self) -> dict[str, Array]:
        rows = self._grades if self._judgments else slice(None)
        low, high = self._fit.interval()
        known = self._sources != "prior" if self._judgments else True
        return {
            "query": self._documents.query_ids,
            "document": self._documents.document_ids,
            "relevance": self._fit.relevance()[rows],
            "low": low[rows],
            "high": high[rows],
            "showings": self._showings,
            "grade": np.where(known, self._grades, np.array(None)),
            "source": self._sources,
            "in_data": self._in_data,
        }


def perplexity(lists: Showings, log_likelihoods: Array) -> float:
    """Return the mean over the ranks of each one's perplexity."""
    totals, counts = (np.bincount(lists.rank, x) for x in (log_likelihoods, lists.counts()))
    return float(np.exp(-totals[counts > 0] / counts[counts > 0]).mean())
