"""The `vamlab` command."""

from __future__ import annotations

import argparse
import io
import json
import math
import subprocess
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import vamlab as vl
from vamlab import reader_flags, saving, serving
from vamlab.data.reading.questions import offer
from vamlab.data.reading.reader import with_pm_file
from vamlab.data.reading.sources import read_content
from vamlab.errors import Message
from vamlab.model.baselines import BASELINES
from vamlab.model.model import PM_RISKS

# The options of commands that messages may name.
_FLAGGED = (*reader_flags.OPTIONS, "pm", "cm", "baseline", "frailty", "new_at_start")
_FLAGGED += ("fixed", "bounds", "method", "by", "pm_cost", "cm_cost", "life")


def _fixed(text: str) -> tuple[str, float]:
    name, value = reader_flags.pair(text)
    return name, float(value)


def _bounds(text: str) -> tuple[str, tuple[float | None, ...]]:
    name, value = reader_flags.pair(text)
    return name, tuple(float(end) if end else None for end in value.split(":"))


_fixed.__name__, _bounds.__name__ = "NAME=NUMBER", "NAME=LOW:HIGH"  # shown in argparse's errors


def _parser(name: str, description: str, *, reads: bool) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(name, description=description, allow_abbrev=False)
    if reads:
        reader_flags.add_to(parser)
    return parser


def _add_list(
    parser: argparse.ArgumentParser, flag: str, form: str, about: str, read: Any = str
) -> None:
    """Add a flag that takes several values, and can be repeated."""
    parser.add_argument(
        flag, type=read, nargs="+", action="extend", default=[], metavar=form, help=about
    )


def _with_flags(message: str) -> str:
    """Say a `Message`'s remedy in flags, or name the flags that stand for its options."""
    if not isinstance(message, Message):
        return message
    if choices := message.fields.get("choices"):
        offered = offer(choices, reader_flags.written)
        return " ".join(filter(None, [message.fact, message.fields.get("by_hand"), offered]))
    flags = ", ".join(reader_flags.flag(it) for it in message.options if it in _FLAGGED)
    return f"{message} On the command line: {flags} (see --help)." if flags else message


def _open(path: str, options: dict[str, Any]) -> vl.Fit | vl.Events:
    content = read_content(Path(path), limited=not path.lower().endswith(".json"))
    assert isinstance(content, bytes)
    if saving.is_analysis(content):
        return vl.load(content)
    source, given = with_pm_file(content, options)
    return vl.read_events(source, **given)


def _events(arguments: argparse.Namespace) -> vl.Events:
    """The log that the arguments name, after saying how it was read."""
    opened = _open(arguments.file, reader_flags.options_of(arguments))
    events = opened.events if isinstance(opened, vl.Fit) else opened
    for line in events.report.lines()[1:] if events.report else []:
        print(_with_flags(line), file=sys.stderr)
    return events


def _pm_effects(given: list[str]) -> str | dict[str, str] | None:
    if given and all("=" in it for it in given):
        return dict(map(reader_flags.pair, given))
    if len(given) > 1:
        raise vl.ModelError(
            "--pm takes one effect, or KIND=EFFECT for each kind of PM.", "mixed_effects"
        )
    return given[0] if given else None


def _fit(argv: Sequence[str]) -> None:
    parser = _parser(
        "vamlab fit", "Fit a model to a maintenance log and print the result.", reads=True
    )
    add = parser.add_argument
    add("file", metavar="FILE", help="a log, or a saved analysis whose data are used")
    add("--cm", default="ABAO", metavar="EFFECT", help="what a repair does (default: ABAO)")
    _add_list(parser, "--pm", "EFFECT", "what a PM does, or KIND=EFFECT for each kind")
    add("--baseline", default="weibull", help=f"{', '.join(BASELINES)} (default: weibull)")
    _add_list(parser, "--covariate", "NAME", "covariates in the model")
    _add_list(parser, "--fixed", "NAME=VALUE", "hold parameters", _fixed)
    _add_list(parser, "--bounds", "NAME=LOW:HIGH", "as in rho_cm=-1:1", _bounds)
    add("--frailty", nargs="?", const="gamma", help="let systems differ, by a gamma multiplier")
    add("--new-at-start", action="store_true", help="treat systems as new when recording began")
    add("--pm-risk", help=f"PM competes with failure: {', '.join(PM_RISKS)}")
    add("--separate-effects", action="store_true", help="maintenance acts on each risk separately")
    add("--inspections", action="store_true", help="model whether each inspection leads to a PM")
    add("--method", default="direct", help="direct (default), or em for BP")
    add("--json", action="store_true", help="print JSON with params, loglik and notes")
    add("--save", metavar="FILE", help="also save the analysis")
    arguments = parser.parse_args(argv)

    keywords = ("pm_risk", "separate_effects", "inspections", "frailty")
    terms = {name: getattr(arguments, name) for name in keywords}
    model = vl.Model(
        arguments.cm, _pm_effects(arguments.pm), arguments.baseline, arguments.covariate, **terms
    )
    if arguments.save:
        saving.require_replaceable(arguments.save)
    events = _events(arguments)
    events = events.new_at_start() if arguments.new_at_start else events
    constraints: dict[str, Any] = {"fixed": dict(arguments.fixed), "bounds": dict(arguments.bounds)}
    fit = vl.fit(model, events, method=arguments.method, **constraints)
    if arguments.save:
        vl.save(fit, arguments.save)
    if not arguments.json:
        return print(fit)

    def finite(value: float) -> float | None:
        return value if math.isfinite(value) else None

    params = {name: finite(it) for name, it in fit.params.items()}
    scores = {"loglik": finite(fit.loglik), "aic": finite(fit.aic)}
    return print(json.dumps({"params": params, **scores, "notes": fit.notes}, indent=2))


def _price(text: str) -> tuple[str | None, float]:
    name, equals, value = text.rpartition("=")
    return name if equals else None, float(value)


_price.__name__ = "[CLASS=]COST"


def _prices(given: list[tuple[str | None, float]]) -> Any:
    prices = dict(given)
    if None in prices and len(given) > 1:
        raise vl.ModelError("Give one cost for all, or CLASS=COST for each class.", "mixed_costs")
    return prices.get(None, prices or None)


def _review(argv: Sequence[str]) -> None:
    parser = _parser("vamlab review", "Review a plant's log, and print the advice.", reads=True)
    add = parser.add_argument
    add("file", metavar="FILE", help="a log, or a saved analysis whose data are used")
    add("--by", metavar="COLUMN", help="the column of classes (default: all are one class)")
    for name, what in (("--pm-cost", "a PM"), ("--cm-cost", "a failure")):
        about = f"the cost of {what} (default: the log's own)"
        _add_list(parser, name, "[CLASS=]COST", about, _price)
    add("--horizon", type=float, help="of the forecast (default: a year)")
    add("--life", type=float, help="over which costs are averaged (default: twice the record)")
    add("--seed", type=int, default=0)
    about = "a report (.html) or a workbook (.xlsx); can be repeated"
    add("-o", "--output", action="append", default=[], metavar="FILE", help=about)
    arguments = parser.parse_args(argv)
    for path in map(Path, arguments.output):
        if path.suffix.lower() not in (".html", ".htm", ".xlsx"):
            raise vl.DataError(f"{path} must end in .html or .xlsx.", "unknown_format")
        read = (arguments.file, arguments.register, arguments.pm_file, arguments.covariates)
        if path.resolve() in {Path(it).resolve() for it in read if it}:
            raise vl.DataError(f"{path} holds your data. Choose another name.", "would_overwrite")
    found = vl.review(
        _events(arguments),
        by=arguments.by,
        pm_cost=_prices(arguments.pm_cost),
        cm_cost=_prices(arguments.cm_cost),
        horizon=arguments.horizon,
        life=arguments.life,
        seed=arguments.seed,
    )
    notes = [f"Note: {_with_flags(it)}" for it in found.notes]
    print(found.headline, *found.advice, *notes, sep="\n")
    for path in arguments.output:
        (found.to_excel if path.lower().endswith(".xlsx") else found.to_html)(path)


def _notebooks(argv: Sequence[str]) -> None:
    parser = _parser(
        "vamlab notebooks", "Copy the lessons to a folder, overwriting nothing.", reads=False
    )
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--open", action="store_true", help="then open them in JupyterLab")
    arguments = parser.parse_args(argv)
    print(*serving.copy_lessons(arguments.folder), sep="\n", flush=True)
    if arguments.open:
        if not find_spec("jupyterlab"):
            raise vl.DataError(
                "JupyterLab is not installed. Run: pip install jupyterlab", "no_jupyterlab"
            )
        serving.warm_up()
        sys.exit(subprocess.call([sys.executable, "-m", "jupyterlab"], cwd=arguments.folder))


def _serve(argv: Sequence[str]) -> None:
    about = "Open the app. Other commands: vamlab review FILE, fit FILE and notebooks DIR."
    parser = _parser("vamlab", about, reads=True)
    add = parser.add_argument
    add("file", metavar="FILE", nargs="?", help="a log or a saved analysis to open")
    add("--port", type=int, help="default: 8866, or any free port")
    add("--no-browser", action="store_true", help="only print the address")
    add("--host", default="127.0.0.1", help="where to listen; beyond loopback a token is required")
    add("--token", help="the token that visitors must give; by default a random one when needed")
    add("--version", action="version", version=f"vamlab {vl.__version__}")
    arguments = parser.parse_args(argv)
    launch = {}
    if arguments.file:
        options = reader_flags.options_of(arguments)
        opened = _open(arguments.file, options)
        if isinstance(opened, vl.Events) and not (opened.n_failures and opened.ends.any()):
            vl.fit(vl.Model(pm="ABAO"), opened)  # raises the error that explains it
        path = str(Path(arguments.file).resolve())
        launch = {"path": path, "options": options, "analysis": isinstance(opened, vl.Fit)}
    serving.serve(launch, arguments.host, arguments.port, not arguments.no_browser, arguments.token)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    argv = list(map(reader_flags.shielded, sys.argv[1:] if argv is None else argv))
    for stream in (sys.stdout, sys.stderr):
        # A pipe may have a code page with no Greek letters, or none for the user's own names.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    commands = {"fit": _fit, "review": _review, "notebooks": _notebooks}
    try:
        if argv and argv[0] in commands:
            commands[argv[0]](argv[1:])
        else:
            _serve(argv)
    except (vl.DataError, vl.ModelError) as error:
        print(_with_flags(error.message), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
