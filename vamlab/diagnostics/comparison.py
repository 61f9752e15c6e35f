"""Ranking models by information criteria."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from vamlab.data.events import Events, require_events
from vamlab.diagnostics.candidates import Trials, ageless, search
from vamlab.diagnostics.wear import cut_off, idle_frailty
from vamlab.errors import DataError, Message, ModelError
from vamlab.estimation.fitting import Fit, fit
from vamlab.model.layout import layout_of
from vamlab.model.model import Model
from vamlab.progress import task

CLOSE_AIC = 2.0
_DIGITS = 6  # so that an idle parameter puts a model exactly 2 behind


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
        "bic": found.bic,
        "note": "",
    }


def _comparable(models: Sequence[Model]) -> list[Model]:
    family = [layout_of(it).model for it in models]
    if not family:
        remedy = "Give at least one Model in models=, or leave it out."
        raise ModelError("The list of models is empty.", "no_models", remedy, ["models"])
    if len(explained := dict.fromkeys(model.explains for model in family)) > 1:
        raise ModelError(
            f"These likelihoods are of different things ({'; '.join(explained)}), so they cannot "
            "be ranked together. Compare each group on its own.",
            "unlike_likelihoods",
        )
    return family


def _constant_rate_notes(best: Fit, trials: Trials) -> list[Message]:
    """Say so if the winner's lead over a constant rate could come from choosing among many."""
    events, covariates = ageless(best.events), best.model.covariates

    def beats_constant_rate(kept: Sequence[str], allowance: float = 0.0) -> bool:
        constant = fit(
            Model(pm="ABAO", covariates=kept, frailty=best.model.frailty), events, fixed={"beta": 1}
        )
        extra = len(best.free) - len(constant.free) + idle_frailty(constant)
        return best.loglik - constant.loglik > cut_off(extra, events) + allowance

    # The likelihood of a model with random PM does not compare with that of a constant rate.
    if best.model.timing or len(trials.fits) == 1 or beats_constant_rate(covariates):
        return []
    if covariates and beats_constant_rate((), math.log(len(events.covariates))):
        fact = (
            "The best model owes its lead to its covariates. Given those, the data show no clear "
            "wear, and no clear effect of maintenance."
        )
        return [Message(fact, "only_covariates_matter")]
    own = " for each system" * bool(best.model.frailty)
    fact = (
        f"The best model does not beat a constant rate{own} by more than choosing among many would "
        "explain."
    )
    return [Message(fact, "no_better_than_constant_rate")]


def compare(events: Events, *, models: Sequence[Model] | None = None) -> pd.DataFrame:
    """Fit several models and rank them by AIC, best first.

    By default these are the usual effects, with and without covariates and frailty, and then
    variations on the best: other covariates, other baselines, an effect per kind of PM. The columns
    are model, parameters, loglik, aic, delta, weight, aicc, bic, note, and name: the model as text,
    to filter by. The note marks leaders that the data cannot separate, and a winner that may be no
    better than a constant rate, which is also in `attrs["notes"]`. Models that cannot be fitted
    come last, with the reason.
    """
    require_events(events)
    with task("Comparing models") as report:
        trials = Trials(events, report)
        if models is None:
            search(trials)
        else:
            trials.add(_comparable([models] if isinstance(models, Model) else models))
    if not (ranked := trials.ranked()):
        reason = next(iter(trials.refusals.values()))
        raise DataError(reason.message.prefixed("None of the models could be fitted. "))

    refused = [
        {"model": it, "note": f"Not fitted. {why.fields.get('brief', why)}"}
        for it, why in trials.refusals.items()
    ]
    table = pd.DataFrame([*map(scores, ranked), *refused])
    table["delta"] = (table.aic - table.aic[0]).clip(lower=0).round(_DIGITS)
    table["weight"] = np.exp(-table.delta / 2) / np.exp(-table.delta / 2).sum()
    if (leaders := table.delta < CLOSE_AIC).sum() > 1:
        tie = f"The data cannot separate the first {leaders.sum()} models. "
        table.loc[leaders, "note"] = (tie + table.note[leaders]).str.strip()
    notes = _constant_rate_notes(ranked[0], trials)
    table.loc[0, "note"] = " ".join([table.note[0], *notes]).strip()
    columns = ["model", "parameters", "loglik", "aic", "delta", "weight", "aicc", "bic", "note"]
    table = table[columns].astype({"parameters": "Int64"})
    table["name"] = table.model.map(str)
    table.attrs["notes"] = notes
    return table
