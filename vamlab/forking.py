"""The server's side of starting kernels as copies of a warm process, which `warm.py` runs.

Each copy shares a pair of sockets with the server, its lifeline. Either learns of the other's end
when the lifeline closes, so open tabs do not depend on the warm process.
"""

from __future__ import annotations

import asyncio
import json
import logging
import os
import select
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jupyter_client.connect import KernelConnectionInfo
from jupyter_client.provisioning import LocalProvisioner

# macOS has fork, but its system libraries crash in the copy.
CAN_FORK = hasattr(os, "fork") and sys.platform != "darwin"
_LAUNCHER = [sys.executable, "-m", "ipykernel_launcher"]
# A pool of threads would not survive the fork.
_ONE_THREAD = {f"{it}_NUM_THREADS": "1" for it in ("OPENBLAS", "OMP", "MKL")}
_SECONDS_TO_ANSWER = 120


@contextmanager
def warm_process() -> Iterator[socket.socket | None]:
    """Run a warm process where the platform allows, and yield the socket that asks it to fork."""
    if not CAN_FORK:
        yield None
        return
    requests, its_end = socket.socketpair()
    requests.setblocking(False)
    with its_end:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "vamlab.warm"],
            stdin=its_end.fileno(),
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C is for the server, which stops things in order
        )
    threading.Thread(target=process.wait, daemon=True).start()  # no zombie if it ends early
    try:
        with requests:
            yield requests
    finally:
        process.kill()
        process.wait()


class _Copy:
    """What a provisioner needs of `Popen`, for a kernel that is not the server's own child."""

    stdin = stdout = stderr = None

    def __init__(self, pid: int, lifeline: socket.socket) -> None:
        self.pid, self._lifeline = pid, lifeline

    def poll(self) -> int | None:
        if self._lifeline.fileno() >= 0:
            closing = select.poll()
            closing.register(self._lifeline, select.POLLIN)
            if not closing.poll(0):
                return None
            self._lifeline.close()
        return 0

    wait = poll  # a provisioner waits only once polling has seen the end

    def send_signal(self, number: int) -> None:
        if self.poll() is None:  # or the id may be another process's by now
            os.killpg(self.pid, number)


class ForkingProvisioner(LocalProvisioner):
    """Asks the warm process for a kernel, and starts an ordinary one if none comes."""

    requests: socket.socket
    process: Any

    async def launch_kernel(self, cmd: list[str], **options: Any) -> KernelConnectionInfo:
        if cmd[: len(_LAUNCHER)] == _LAUNCHER:
            order = {
                "arguments": cmd[len(_LAUNCHER) :],
                "environment": options.get("env") or dict(os.environ),
                "folder": str(options.get("cwd") or os.getcwd()),
            }
            try:
                self.process = await asyncio.wait_for(self._fork(order), _SECONDS_TO_ANSWER)
            except (OSError, ValueError):
                logging.getLogger("vamlab").warning(
                    "This tab starts slowly, as vamlab's warm process did not answer. If that "
                    "goes on, restart vamlab when its users have saved their work."
                )
            else:
                self.pid, self.pgid = self.process.pid, None
                return self.connection_info
        return await super().launch_kernel(cmd, **options)

    async def _fork(self, order: dict[str, Any]) -> _Copy:
        loop = asyncio.get_running_loop()
        lifeline, its_end = socket.socketpair()
        try:
            with its_end:
                socket.send_fds(self.requests, [b"+"], [its_end.fileno()])
            lifeline.setblocking(False)
            await loop.sock_sendall(lifeline, json.dumps(order).encode() + b"\n")
            return _Copy(int(await loop.sock_recv(lifeline, 32)), lifeline)
        except BaseException:
            lifeline.close()  # a copy that comes too late then ends
            raise
