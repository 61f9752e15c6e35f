"""Ranking models by information criteria."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vamlab.data.events import Events
from vamlab.errors import DataError, ModelError
from vamlab.estimation.fitting import Fit, fit
from vamlab.model.layout import layout_of
from vamlab.model.model import Model
from vamlab.progress import task

CLOSE_AIC = 2.0
_CM_EFFECTS = ("ABAO", "AGAN", "ARA1", "ARAinf", "ARI1", "ARIinf", "QR", "BP")
_PM_EFFECTS = ("ABAO", "AGAN", "ARA1", "ARAinf", "BP")
_LEADERS_VARIED = 3


def usual_family(events: Events) -> list[Model]:
    """The usual effects, in each pairing that is defined."""
    family = []
    for cm, pm in itertools.product(_CM_EFFECTS, _PM_EFFECTS if events.n_pms else [None]):
        # Where only ABAO repairs can be fitted, one row is enough to say why another cannot.
        if cm == "ABAO" or pm in (None, "BP") or not events.starts.any():
            with suppress(ModelError):
                family.append(Model(cm, pm))
    return family


def _variations(model: Model, events: Events) -> list[Model]:
    variations = [replace(model, baseline="loglinear")]
    if (
        len(events.kinds) > 1
        and isinstance(model.pm, str)
        and layout_of(model).effects[1].parameters
    ):
        variations.append(replace(model, pm=dict.fromkeys(events.kinds, model.pm)))
    if 0 < len(events.covariates) <= 10:
        variations.append(replace(model, covariates=events.covariates))
    return variations


def _score(model: Model, events: Events) -> dict[str, Any]:
    try:
        found = fit(model, events)
    except ModelError as error:
        return {"model": model, "note": f"Not fitted. {error}"}
    return scores(found)


def scores(found: Fit) -> dict[str, Any]:
    """A fit's row in the ranking."""
    size, failures = len(found.free), found.events.n_failures
    spare = failures - size - 1
    return {
        "model": found.model,
        "parameters": size,
        "loglik": found.loglik,
        "aic": found.aic,
        "aicc": found.aic + 2 * size * (size + 1) / spare if spare > 0 else math.inf,
        "bic": size * math.log(failures) - 2 * found.loglik,
        "note": "Best finite maximum of an unbounded likelihood." if found.unbounded else "",
    }


def compare(events: Events, *, models: Sequence[Model] | None = None) -> pd.DataFrame:
    """Fit several models and rank them by AIC, best first.

    By default these are the usual effects, and then the three best with a log-linear baseline, an
    effect per kind of PM, or the covariates. The columns are model, parameters, loglik, aic, delta,
    weight, aicc, bic and note. The note marks leaders that the data cannot separate; models that
    cannot be fitted come last, with the reason.
    """
    Model(pm="ABAO").adapted_to(events)
    models = [models] if isinstance(models, Model) else models
    family = usual_family(events) if models is None else [layout_of(it).model for it in models]
    if not family:
        raise ModelError("models= is empty. Give at least one Model, or leave it out.")
    if len(explained := dict.fromkeys(model.explains for model in family)) > 1:
        raise ModelError(
            f"These likelihoods are of different things ({'; '.join(explained)}), so they cannot "
            "be ranked together. Compare each group on its own."
        )
    rows = []
    with task("Comparing models") as report:
        for index, model in enumerate(family):
            report(index / (len(family) + _LEADERS_VARIED))
            rows.append(_score(model, events))
        fitted = sorted((row for row in rows if "aic" in row), key=lambda row: row["aic"])
        for index, row in enumerate(fitted[:_LEADERS_VARIED] if models is None else []):
            report((len(family) + index) / (len(family) + _LEADERS_VARIED))
            rows += [_score(model, events) for model in _variations(row["model"], events)]
    if not fitted:
        raise DataError(f"None of the models could be fitted. {rows[0]['note'].partition('. ')[2]}")

    # Rounding keeps models that tie in their given order.
    table = pd.DataFrame(rows).sort_values(
        "aic", key=lambda aic: aic.round(5), kind="stable", ignore_index=True
    )
    table["delta"] = (table.aic - table.aic[0]).clip(lower=0)
    table["weight"] = np.exp(-table.delta / 2) / np.exp(-table.delta / 2).sum()
    if (leaders := table.delta < CLOSE_AIC).sum() > 1:
        tie = f"The data cannot separate the first {leaders.sum()} models. "
        table.loc[leaders, "note"] = (tie + table.note[leaders]).str.strip()
    columns = ["model", "parameters", "loglik", "aic", "delta", "weight", "aicc", "bic", "note"]
    return table[columns].astype({"parameters": "Int64"})
