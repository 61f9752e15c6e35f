"""Classes of systems: a fit for each, and whether they can share parameters."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vamlab.data.covariates import Covariates
from vamlab.data.events import Events, require_events
from vamlab.errors import DataError, Message, ModelError, listing
from vamlab.estimation.fitting import Fit, fit
from vamlab.model.model import Model
from vamlab.progress import task
from vamlab.results import Result

_ALL, _ALL_BUT_SCALE = "all parameters", "all but the scale"
_LEVEL = 0.05
_FEW_FAILURES = 10


@dataclass(frozen=True, eq=False, repr=False)
class ClassFits(Result):
    """`fits` has each class that had a failure, and `pooled` is one fit for them all.

    `tests` has a row for each set of parameters that the classes might share, with the likelihood
    ratio's statistic, df and pvalue. A small pvalue speaks against sharing them.
    """

    by: str
    fits: Mapping[str, Fit]
    pooled: Fit
    tests: pd.DataFrame
    notes: tuple[str, ...]

    def _headline(self) -> str:
        subject, pvalues = f"The classes of {self.by!r}", self.tests.pvalue
        if pvalues[_ALL] > _LEVEL:
            return f"{subject} show no clear difference (p = {pvalues[_ALL]:.2g})."
        differ = f"{subject} cannot share all parameters (p = {pvalues[_ALL]:.2g})"
        if _ALL_BUT_SCALE not in pvalues:
            return f"{differ}."
        rest = pvalues[_ALL_BUT_SCALE]
        enough = "may be enough" if rest > _LEVEL else "is not enough"
        return f"{differ}; a factor on each one's failure rate {enough} (p = {rest:.2g})."

    def table(self) -> pd.DataFrame:
        """Return a row per class: its systems, failures, estimates and loglik."""
        rows = {
            name: {"systems": len(it.events.systems), "failures": it.events.n_failures}
            | {**it.table().estimate, "loglik": it.loglik}
            for name, it in self.fits.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(self.by)


def _with_own_scales(model: Model, events: Events, by: str) -> Fit:
    """The pooled fit, with a covariate that marks each class but the first."""
    labels = events.classes(by)
    others, size = np.unique(labels)[1:], len(labels)
    names = tuple(f"{by} is {it}" for it in others)
    marks = Covariates(names, np.arange(size), np.zeros(size), 1.0 * (labels[:, None] == others))
    marked = replace(events, covariate_table=events.covariate_table.joined(marks))
    return fit(replace(model, covariates=[*model.covariates, *names]), marked)


def _notes(fits: Mapping[str, Fit], unfailed: list[str]) -> list[Message]:
    notes = []
    if unfailed:
        fact = f"No failure, and so no fit, in: {listing(unfailed)}. The tests count them."
        notes.append(Message(fact, "class_without_failures", classes=unfailed))
    if few := [name for name, it in fits.items() if it.events.n_failures < _FEW_FAILURES]:
        fact = f"The p-values are rough, with under {_FEW_FAILURES} failures in: {listing(few)}."
        notes.append(Message(fact, "small_classes", classes=few))
    for name, found in fits.items():
        notes += [it.prefixed(f"{name}: ") for it in found.notes]
    if any(it.code == "systems_differ" for it in notes):
        fact = "Systems differ within a class, which makes these p-values too small."
        notes.insert(0, Message(fact, "unlike_within_class", "Give frailty='gamma'.", ["frailty"]))
    return notes


def fit_classes(model: Model, events: Events, *, by: str) -> ClassFits:
    """Fit the systems of each value of the column `by`, and test whether they can share parameters.

    The tests are likelihood ratios against the separate fits, with chi-square p-values.
    """
    from scipy.special import chdtrc  # slow to import

    names = np.unique(require_events(events).classes(by)).tolist()
    if len(names) < 2:
        raise DataError(
            f"All the systems have the same {by!r}, so there are no classes to compare.",
            "one_class",
        )
    pooled, fits = fit(model, events), {}
    with task("Fitting classes") as report:
        for index, name in enumerate(names):
            report(index / len(names))
            try:
                if (own := events.select(where={by: name})).n_failures:
                    fits[name] = fit(pooled.model, own)
            except (DataError, ModelError) as error:
                raise type(error)(error.message.prefixed(f"In the class {name!r}: ")) from None
    # A class with no failure has a rate of 0: one parameter, and a likelihood of 1.
    unfailed = [name for name in names if name not in fits]
    size = sum(len(it.free) for it in fits.values()) + len(unfailed)
    loglik, shared, rows = sum(it.loglik for it in fits.values()), {_ALL: pooled}, {}
    if pooled.layout.scales and not model.timing:  # else a factor is not a change of scale
        with suppress(ModelError):
            shared[_ALL_BUT_SCALE] = _with_own_scales(pooled.model, events, by)
    for name, it in shared.items():
        statistic, df = max(2 * (loglik - it.loglik), 0.0), max(size - len(it.free), 0)
        rows[name] = {"statistic": statistic, "df": df, "pvalue": chdtrc(max(df, 1), statistic)}
    tests = pd.DataFrame.from_dict(rows, orient="index").rename_axis("shared")
    return ClassFits(by, fits, pooled, tests, tuple(_notes(fits, unfailed)))
