"""The files that can be downloaded from the app. A user's text stays text in each."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import pandas as pd
from bokeh.embed import json_item

from vamlab.diagnostics.findings import findings
from vamlab.errors import ModelError
from vamlab.estimation.curves import efficiencies, reductions
from vamlab.estimation.intervals import confint
from vamlab.panels.session import Session, State
from vamlab.panels.widgets import text, wording
from vamlab.panels.widgets.linked_plots import LinkedPlots
from vamlab.panels.widgets.pane import bokeh_script
from vamlab.panels.widgets.parts import Download
from vamlab.panels.widgets.status import Status
from vamlab.plots import pictures
from vamlab.plots.spec import Plot
from vamlab.saving import dumps

_MOST_EMBEDDED_ROWS = 20_000
# A spreadsheet that splits on semicolons or tabs ignores our quotes, so a cell can also start after
# one of those, or after a line break.
_FORMULA_START = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=(?:"|[^\S\t\r\n])*[-=+@－＝＋＠])|^(?=[\t\r])')
_REPORT_STYLE = """body{font:15px/1.4 sans-serif;max-width:1260px;margin:2em auto;padding:0 1em}
table{border-collapse:collapse}td,th{padding:3px 10px;text-align:right;border-bottom:1px solid #ddd}
.vamlab-text{text-align:left}.plots{display:flex;flex-wrap:wrap}"""


def _inert(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    is_text = isinstance(cell, str) or not pd.api.types.is_scalar(cell)
    return _FORMULA_START.sub("'", str(cell)) if is_text else cell


def csv_bytes(table: pd.DataFrame) -> bytes:
    """A table as CSV that Excel opens with its accents."""
    table = table.rename(columns=_inert)
    for name in table.columns[[not pd.api.types.is_numeric_dtype(it) for it in table.dtypes]]:
        table[name] = table[name].map(_inert)
    # With this ending, a cell that holds either of its characters is quoted.
    return bytes(table.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig"))


def table_button(name: str, status: Status, table: Callable[[], pd.DataFrame | None]) -> Download:
    """A button that downloads a table as CSV."""

    def make() -> tuple[str, bytes]:
        if (found := status.awaited(table)) is None:
            raise ModelError(
                status.error or "There is no such table to download yet.", "nothing_to_download"
            )
        return f"{name.replace(' ', '_')}.csv", csv_bytes(found)

    return Download(f"Download the {name}", "As CSV", status, make)


def files_of(session: Session, plots: LinkedPlots) -> dict[str, Callable[[], tuple[str, bytes]]]:
    """The explorer's menu of downloads. Each makes its file from the state at that moment."""

    def file(name: str, make: Callable[[State], Any]) -> Callable[[], tuple[str, bytes]]:
        encode: Any = csv_bytes if name.endswith(".csv") else bytes
        return lambda: (name, encode(make(session.state)))

    def picture(kind: str) -> Callable[[], tuple[str, bytes]]:
        return file(f"plots.{kind}", lambda _: pictures.picture(shown(), kind))

    def shown() -> list[Plot]:
        return [it.plot for it in plots.panes]

    return {
        "Report (HTML)": file("report.html", lambda it: report(it, shown())),
        "Analysis (to reopen)": file(
            "analysis.json", lambda it: dumps(it.point, it.source.settings)
        ),
        "Python code": file(
            "analysis.py", lambda it: python_code(it, plots.axes, plots.curve_name)
        ),
        **{f"Plots ({kind.upper()})": picture(kind) for kind in pictures.FORMATS},
        "Estimates (CSV)": file("estimates.csv", parameter_table),
        "Efficiencies (CSV)": file("efficiencies.csv", efficiency_table),
        "Local maxima (CSV)": file("maxima.csv", lambda it: it.best.maxima),
        "Events (CSV)": file("events.csv", lambda it: it.best.events.to_frame()),
        "Covariates (CSV)": file("covariates.csv", lambda it: it.best.events.covariate_frame()),
    }


def parameter_table(state: State) -> pd.DataFrame:
    """The estimates with their 95% intervals, and the sliders' values if they differ."""
    table = confint(state.best)
    table.insert(0, "estimate", state.best.params)
    if not state.point.params.equals(state.best.params):
        table.insert(3, "on screen", state.point.params)
    return table.rename_axis("parameter").reset_index()


def efficiency_table(state: State) -> pd.DataFrame:
    """Each BP maintenance's chance of having renewed, or what each one on screen took off."""
    if state.point.layout.hidden:
        return efficiencies(state.point)
    return reductions(state.point, system=state.system)


def report(state: State, plots: Sequence[Plot]) -> bytes:
    """One HTML file with the findings, tables and plots, which needs no network."""
    best = state.best
    items = json.dumps([json_item(plot.figure()) for plot in plots]).replace("<", "\\u003c")
    script = bokeh_script().decode().replace("</script", "<\\/script")
    shown = []
    if state.point.loglik != best.loglik:
        shown.append(
            "The plots and efficiencies are for the values on screen, with log-likelihood "
            f"{state.point.loglik:.3f}."
        )
    maintenances = efficiency_table(state).fillna({"kind": ""})
    labels = wording.labels_of(best.layout)
    estimates = parameter_table(state).replace({"parameter": labels})
    maxima = best.maxima.rename(columns=labels | {"loglik": "Log-likelihood"})
    treated = ["Each system is treated as new at the start of its record."] * state.as_new
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>{escape(state.source.title)}</title>
<link rel="icon" href="data:,"><style>{_REPORT_STYLE}</style></head><body>
<h1>Maintenance analysis: {escape(state.source.title)}</h1>
{text.paragraphs([best.events.description, best.headline() + ".", *treated])}
<h2>Findings</h2>{text.paragraphs([*findings(best), *wording.notes_on(best), *shown])}
<div class="plots" id="plots"></div>
<h2>Estimates and 95% intervals</h2>{text.table(estimates)}
<h2>Local maxima</h2>{text.table(maxima, {"Log-likelihood": ".3f"})}
<h2>Each maintenance</h2>{text.table(maintenances, {"probability": ".1%", "share": ".1%"})}
<script>{script}</script>
<script>for (const item of {items}) Bokeh.embed.embed_item(
  item, document.getElementById("plots").appendChild(document.createElement("div")));</script>
</body></html>
""".encode()


def _loading_code(state: State) -> str:
    events = state.source.events
    if state.source.code:
        return state.source.code
    if len(events) > _MOST_EMBEDDED_ROWS or events.origins is not None:
        return "vl.load('analysis.json').events  # download the analysis too"
    rows = events.to_frame().to_csv(index=False)
    arguments = [repr(rows), "decimal='.'", f"unit={events.unit!r}"]
    if events.covariates:
        arguments.append(f"covariates={events.covariate_frame().to_csv(index=False)!r}")
    return f"vl.read_events({', '.join(arguments)})"


def python_code(state: State, axes: Sequence[str], curve: str) -> bytes:
    """A script that computes and draws what is on screen."""
    best = state.best

    def shown(name: str, value: float) -> float | None:
        value = best.layout.parameters[name].shown(value)
        return value if math.isfinite(value) else None

    constraints = {
        "fixed": {name: shown(name, value) for name, value in best.constraints.fixed.items()},
        "bounds": {
            name: tuple(shown(name, end) for end in pair)
            for name, pair in best.constraints.ranges.items()
        },
    }
    options = "".join(f", {name}={value!r}" for name, value in constraints.items() if value)
    moved = {
        name: float(it) for name, it in state.point.params.items() if name not in best.layout.scales
    }
    lines = [
        "import sys",
        "",
        "from bokeh.io import show",
        "from bokeh.layouts import gridplot",
        "",
        "import vamlab as vl",
        "",
        "if hasattr(sys.stdout, 'reconfigure'):  # not every output can encode Greek letters",
        "    sys.stdout.reconfigure(errors='backslashreplace')",
        "",
        f"events = {_loading_code(state)}",
        *["events = events.new_at_start()"] * state.as_new,
        f"fit = vl.fit(vl.{best.model!r}, events{options})",
        "print(fit, *vl.findings(fit), sep='\\n')",
        *[f"fit = fit.at({moved!r})  # the sliders"] * (state.point.loglik != best.loglik),
        "",
        f"system = {state.system!r}",
        "figures = [",
        f"    vl.plots.likelihood(fit, {', '.join(map(repr, axes))}),",
        *(
            f"    vl.plots.{name}(fit, system=system),"
            for name in ("efficiencies", curve, "failures")
        ),
        "]",
        "if __name__ == '__main__':",
        "    show(gridplot(figures, ncols=2))  # in a notebook, try vl.explore(fit)",
    ]
    return ("\n".join(lines) + "\n").encode()
