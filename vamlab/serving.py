"""Serving the app with Voilà, and finding the notebooks shipped with the package."""

from __future__ import annotations

import json
import logging
import os
import secrets
import socket
import sys
from pathlib import Path
from typing import Any

import vamlab as vl
from vamlab.addresses import EVERY_INTERFACE, address, free_port, is_loopback
from vamlab.errors import DataError

_PACKAGE = Path(__file__).parent
# The offline template, and a kernel that is sure to be this Python.
JUPYTER_FILES = _PACKAGE / "jupyter"
_LAUNCH = "VAMLAB_LAUNCH"
# When a class arrives at once, Voilà's own limits run out, and it then serves a blank page.
_SECONDS_TO_START = 600
# A tab that crashes or loses the network cannot ask for its kernel to be stopped.
_SECONDS_TO_RECONNECT = 2 * 3600


def shipped(folder: str) -> Path:
    """The folder of apps or notebooks: in the package when installed, beside it in a checkout."""
    return next(path for path in (_PACKAGE / folder, _PACKAGE.parent / folder) if path.is_dir())


def warm_up() -> None:
    """Run each kernel once, so that what is not in the cache is compiled up front."""
    fit = vl.fit(vl.Model(pm="BP"), vl.datasets.load("edf_u2"))
    vl.efficiencies(fit)
    vl.intensity(fit, 9000)
    vl.forecast(fit, 100, replicates=2, seed=0)
    vl.planning.next_pm(fit, vl.planning.threshold(fit, pm_cost=1, cm_cost=3, perfect_pm=True))
    vl.planning.cost_rate(fit, pm_cost=1, cm_cost=3, period=1000)
    vl.goodness_of_fit(
        vl.fit(vl.Model(), vl.datasets.load("two_systems")), statistic="S1", replicates=1, seed=0
    )
    vl.degradation.life(
        vl.degradation.fit(vl.degradation.Chain(), vl.degradation.simulated_seals())
    )


def launched() -> Any:
    """In the app's kernel: the file named on the command line, or None."""
    from vamlab.panels.importer import read_source
    from vamlab.panels.session import reopened

    launch = json.loads(os.environ.get(_LAUNCH, "{}"))
    if not launch.get("path"):
        return None
    path, options = Path(launch["path"]), launch["options"]
    if launch["analysis"]:
        return reopened(path.name, path)
    tables = {
        name: (Path(it).name, it) for name in ["covariates"] if (it := options.pop(name, None))
    }
    return read_source(path.name, path, options, **tables)


def voila_arguments(host: str, port: int, browser: bool, token: str | None) -> list[str]:
    """The arguments with which Voilà serves the app."""
    return [
        str(shipped("apps") / "vamlab.ipynb"),
        f"--Voila.ip={host}",
        f"--port={port}",
        "--Voila.port_retries=0",
        f"--Voila.open_browser={browser}",
        "--template=vamlab",
        "--PasswordIdentityProvider.allow_password_change=False",
        "--preheat_kernel=True",
        "--pool_size=1",
        f"--VoilaExecutor.startup_timeout={_SECONDS_TO_START}",
        f"--VoilaExecutor.iopub_timeout={_SECONDS_TO_START}",
        f"--MappingKernelManager.cull_idle_timeout={_SECONDS_TO_RECONNECT}",
        "--Voila.log_level=ERROR",
        *([f"--token={token}"] if token else []),
    ]


def access_token(host: str, token: str | None) -> str | None:
    """The token to ask for: always one when the server can be reached from other machines."""
    token = (token or "").strip()  # as the server does to what a visitor gives
    return token or (None if is_loopback(host) else secrets.token_urlsafe(16))


def serve(
    launch: dict[str, Any], host: str, port: int | None, browser: bool, token: str | None
) -> None:
    """Serve the app until interrupted. Each browser tab gets a kernel of its own."""
    port, token = free_port(host, port), access_token(host, token)
    print("Starting vamlab…", flush=True)
    warm_up()
    os.environ[_LAUNCH] = json.dumps(launch)
    paths = [str(JUPYTER_FILES), os.environ.get("JUPYTER_PATH")]
    os.environ["JUPYTER_PATH"] = os.pathsep.join(filter(None, paths))
    url = address(socket.gethostname() if host in EVERY_INTERFACE else host, port, token)

    from tornado.ioloop import IOLoop

    from vamlab.forking import warm_process
    from vamlab.server import Server

    sys.argv = sys.argv[:1]
    # Tornado objects to Jupyter's timeout of three pings. Obeying it would cut every connection
    # at its first ping.
    logging.getLogger("tornado.general").addFilter(
        lambda record: "websocket_ping_timeout" not in record.getMessage()
    )
    voila = Server.instance()
    voila.initialize(voila_arguments(host, port, browser, token))
    voila.token = token  # as an argument, "None" would mean no token and "~" a folder
    # The loop runs once the server listens.
    IOLoop.current().add_callback(print, f"vamlab is at {url} (Ctrl-C stops it)", flush=True)
    with warm_process() as voila.fork_requests:
        voila.start()


def copy_lessons(folder: Path) -> list[str]:
    """Copy the lessons that are not already in `folder`, and return a line about each."""
    lines = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for lesson in sorted(shipped("notebooks").glob("*.ipynb")):
            try:
                with (folder / lesson.name).open("xb") as copy:
                    copy.write(lesson.read_bytes())
                lines.append(f"Copied {lesson.name}")
            except FileExistsError:
                lines.append(f"Kept your {lesson.name}")
    except OSError as error:
        raise DataError(
            f"Cannot write in {folder}: {error.strerror}. Choose another folder.", "cannot_write"
        ) from None
    return lines
