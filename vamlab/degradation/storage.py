"""A degradation fit as one JSON file. docs/saving.md describes the format."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from vamlab import saving
from vamlab.degradation.chain import Chain
from vamlab.degradation.design import Design
from vamlab.degradation.estimation import ChainFit
from vamlab.degradation.inspections import STILL_WORKING, Inspections, check_histories
from vamlab.errors import require_instance
from vamlab.files import write_atomically

FORMAT, VERSION = saving.DEGRADATION_FORMAT, 1


def dumps(fit: ChainFit) -> bytes:
    """The contents of the file for a fit."""
    require_instance(fit, ChainFit, "get one from vamlab.degradation.fit")
    data = fit.data
    return saving.as_json(
        {
            "format": FORMAT,
            "version": VERSION,
            "chain": {**vars(fit.chain), "covariates": dict(fit.chain.covariates)},
            "params": fit.params.to_dict(),
            "inspections": {
                "description": data.description,
                "systems": data.systems,
                "system": data._system.tolist(),
                "time": data._time.tolist(),
                "state": data.state.tolist(),
                "covariates": saving.dump_covariates(data.covariate_table),
            },
        }
    )


def save(fit: ChainFit, path: str | os.PathLike[str]) -> None:
    """Save a fit with its inspections and chain.

    An earlier degradation fit at `path` is replaced whole or not at all; any other file is kept.
    """
    content = dumps(fit)
    saving.require_replaceable(path, FORMAT)
    write_atomically(path, content)


def _load_inspections(stored: dict[str, Any]) -> Inspections:
    systems = tuple(map(str, stored["systems"]))
    system, time, state = rows = np.array([stored[it] for it in ("system", "time", "state")])
    if not (
        rows.dtype.kind == "i"
        and np.array_equal(np.unique(system), np.arange(len(systems)))
        and (time >= 0).all()
        and (state >= STILL_WORKING).all()
        and (np.diff(np.lexsort((time, system))) == 1).all()
    ):
        raise ValueError("the inspections are not whole numbers in order")
    covariates = saving.load_covariates(stored["covariates"], len(systems))
    lines = np.arange(1, len(time) + 1)
    data = Inspections(systems, system, time, state, lines, covariates, str(stored["description"]))
    check_histories(data)
    return data


def _load_fit(document: dict[str, Any]) -> ChainFit:
    chain, data = Chain(**document["chain"]), _load_inspections(document["inspections"])
    design, params = Design(data, chain), document["params"]
    standardised = design.standardised(chain.coefficients(params))
    return ChainFit(chain, data, design.loglik(params), design, standardised)


def load(source: Any) -> ChainFit:
    """Reopen a fit, from a path or a file object, saved by `save` or from the app."""
    return saving.open_document(source, FORMAT, VERSION, _load_fit)
