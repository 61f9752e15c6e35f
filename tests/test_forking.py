"""Tabs are copies of a warm process: apart from each other, and gone with their server."""

import json
import os
import signal
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
import websocket
from browser import server
from jupyter_client import BlockingKernelClient
from tabs import Tab, server_process
from test_serving import VAMLAB, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's table of processes")


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE  # an orphan's, which init may leave
    return True


@contextmanager
def console(folder, tab):
    """A client of a tab's kernel. A page cannot run code, but the server's user can."""
    (path,) = folder.glob(f"voila_*/kernel-{tab.kernel}.json")
    client = BlockingKernelClient(connection_file=str(path))
    client.load_connection_file()
    client.start_channels(iopub=False, stdin=False, hb=False, control=False)
    try:
        yield client
    finally:
        client.stop_channels()


def value(folder, tab, expression):
    with console(folder, tab) as client:
        code = "import numpy, os, random, sys"
        reply = client.execute(code, user_expressions={"it": expression}, reply=True, timeout=120)
    return reply["content"]["user_expressions"]["it"]["data"]["text/plain"]


@contextmanager
def serving(folder):
    (folder / "voila.json").write_text(json.dumps({"Voila": {"connection_dir_root": str(folder)}}))
    with server([*VAMLAB, "--no-browser"], folder) as url:
        yield url, server_process(url)


def test_copies_are_isolated_and_outlive_the_warm_process_but_not_the_server(tmp_path):
    with serving(tmp_path) as (url, root):
        first, second = tabs = Tab(url), Tab(url)
        (warm,) = root.children()
        kernels = [psutil.Process(int(value(tmp_path, it, "os.getpid()"))) for it in tabs]
        assert [it.parent() for it in kernels] == [warm, warm]
        assert warm.num_threads() == 1
        assert not first.widgets().keys() & second.widgets().keys()
        for own in ("random.random()", "numpy.random.rand()", "get_ipython().kernel.session.key"):
            assert value(tmp_path, first, own) != value(tmp_path, second, own), own

        first.choose("Data", "U1")
        wait_until(lambda: first.shows("-132.01"))
        assert second.shows("-71.31") and not second.shows("-132.01")
        value(tmp_path, first, "os.chdir('/'), os.environ.update(MINE='1')")
        place = "os.path.basename(os.getcwd()), os.getenv('MINE'), os.getenv('VOILA_PREHEAT')"
        assert value(tmp_path, second, place) == "('apps', None, 'True')"
        assert value(tmp_path, second, "'matplotlib' in sys.modules") == "False"

        with console(tmp_path, first) as client:
            client.execute(f"open({str(tmp_path / 'busy')!r}, 'w').close()\nwhile True: pass")
            wait_until((tmp_path / "busy").exists)
            os.killpg(kernels[0].pid, signal.SIGINT)
            assert client.get_shell_msg(timeout=120)["content"]["ename"] == "KeyboardInterrupt"
        first.close()
        wait_until(lambda: not kernels[0].is_running())  # as a zombie still would be

        copies = warm.children()
        warm.kill()
        wait_until(lambda: not warm.is_running())
        wait_until(lambda: Tab(url) and root.children())  # one may have been started ahead
        assert len(Tab(url).figures) >= 4
        second.choose("Data", "U1")
        wait_until(lambda: second.shows("-132.01"))
        left = [*copies, *root.children()]
        # Read before stopping: that interrupts the kernel started ahead, which may then complain.
        assert "Traceback" not in (tmp_path / "server.log").read_text()
    wait_until(lambda: all(map(has_ended, left)))


def read_until(connection, wanted):
    """The server's pings would keep a plain `recv` from ever timing out."""
    deadline = time.monotonic() + 120
    while not wanted(connection.recv_data(control_frame=True)[1]):
        assert time.monotonic() < deadline


def test_an_old_protocol_is_answered_and_a_killed_server_leaves_no_process(tmp_path):
    with serving(tmp_path) as (url, root):
        tab = Tab(url)
        address = f"ws{url.removeprefix('http')}api/kernels/{tab.kernel}/channels?session_id=old"
        old = websocket.create_connection(address, timeout=120, http_no_proxy=["127.0.0.1"])
        # The server greets a new client only if the kernel is idle, so this one speaks first.
        header = {"msg_id": "1", "msg_type": "kernel_info_request", "session": "", "version": "5.3"}
        empty = {"parent_header": {}, "metadata": {}, "content": {}}
        old.send(json.dumps({"header": header, "channel": "shell", **empty}))
        read_until(old, lambda frame: b"kernel_info_reply" in frame)
        tab.ask(tab.panes[0], "bokeh")
        read_until(old, lambda frame: len(frame) > 500_000)  # BokehJS goes to every client
        left = root.children(recursive=True)
        root.kill()
    assert len(left) >= 2
    wait_until(lambda: all(map(has_ended, left)))
