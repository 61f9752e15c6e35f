"""The warm process: it loads all that a tab needs, then forks a kernel at each request.

It never sees a tab's data, environment or keys: only the copy reads its order.
"""

from __future__ import annotations

import gc
import json
import logging
import os
import signal
import socket
import sys
import threading
from contextlib import suppress
from importlib import import_module

import numpy as np
from ipykernel.kernelapp import IPKernelApp
from tqdm import tqdm

from vamlab.panels.rehearsal import rehearse
from vamlab.serving import warm_up

# What a kernel would import as it starts.
_LATE_IMPORTS = ("ipykernel.debugger", "IPython.core.completerlib", "IPython.extensions.storemagic")
_KERNEL_OPTIONS = [
    "--IPKernelApp.parent_handle=1",  # watch no parent: the lifeline does that job
    "--IPKernelApp.extra_extensions=ipywidgets",  # imported too early to find its kernel itself
]


def _load() -> None:
    tqdm.monitor_interval = 0  # or it leaves a thread running
    os.environ["PYDEVD_DISABLE_FILE_VALIDATION"] = "1"  # or the debugger prints a warning
    for name in _LATE_IMPORTS:
        with suppress(ImportError):
            import_module(name)
    warm_up()
    rehearse()
    if threading.active_count() > 1:
        sys.exit("vamlab cannot copy a process in which a thread is running.")
    gc.collect()
    gc.freeze()  # a collection in a copy would write to every shared page


def _fork_on_request(requests: socket.socket) -> int:
    """Returns only in a copy, with its lifeline."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # copies that end leave no zombie
    while lifelines := socket.recv_fds(requests, 1, 1)[1]:
        with suppress(OSError):  # the server sees the lifeline close
            if os.fork() == 0:
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                return lifelines[0]
        os.close(lifelines[0])
    sys.exit()


def _end_with_server(lifeline: int) -> None:
    with suppress(OSError):
        os.read(lifeline, 1)
    os.killpg(0, signal.SIGKILL)


def _become_kernel(lifeline: int) -> None:
    os.setsid()
    os.set_inheritable(lifeline, False)
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)  # in place of the socket for requests
    try:
        with open(lifeline, "rb", closefd=False) as orders:
            order = json.loads(orders.readline())
        os.chdir(order["folder"])
        os.write(lifeline, b"%d" % os.getpid())
    except (OSError, ValueError):
        sys.exit(1)  # the server has stopped, or starts an ordinary kernel
    threading.Thread(target=_end_with_server, args=[lifeline], daemon=True).start()
    os.environ.clear()
    os.environ.update(order["environment"])
    logging.getLogger("bokeh").handlers.clear()  # bound to the terminal, not the kernel's stderr
    np.random.seed()  # Python reseeds its own generator after a fork, but NumPy does not
    IPKernelApp.launch_instance([*order["arguments"], *_KERNEL_OPTIONS])


if __name__ == "__main__":
    _load()
    _requests = socket.socket(fileno=0)
    _lifeline = _fork_on_request(_requests)
    _requests.detach()
    _become_kernel(_lifeline)
