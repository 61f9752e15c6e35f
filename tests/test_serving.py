"""Who the server answers, and which kernels it keeps. Every request goes to its loopback port."""

import json
import re
import sys
import time
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pytest
from browser import Screen, server

from vamlab.addresses import address

VAMLAB = [sys.executable, "-m", "vamlab", "--port", "{port}"]
WEBSOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "dmFtbGFiIHRlc3Qga2V5IQ==",
}


def ask(url, path, host="localhost", method="GET", headers=()):
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=120)) as connection:
        connection.request(method, path, headers={"Host": host, **dict(headers)})
        answer = connection.getresponse()
        return answer.status, answer.read().decode(errors="replace")


def kernel_of(page):
    return re.search(r'"kernelId": "([-\w]+)"', page)[1]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


def test_without_a_token_every_route_refuses_a_foreign_host(app, app_url):
    kernel = kernel_of(app.page.content())
    routes = [
        (f"/api/kernels/{kernel}", {}, 200),
        (f"/api/kernels/{kernel}/channels", WEBSOCKET, 101),
        (f"/voila/query/{kernel}", WEBSOCKET, 101),
        ("/voila/static/voila-style.js", {}, 200),
        ("/voila/templates/vamlab/static/voila-style.js", {}, 200),
        ("/voila/labextensions/anywidget/package.json", {}, 200),
    ]
    for path, headers, status in routes:
        for host in ("127.0.0.1:8866", "LOCALHOST", "[::1]:80"):
            assert ask(app_url, path, host, headers=headers)[0] == status, (path, host)
    others = [(path, {}, None) for path in ("/", "/login", "/voila/files/vamlab.ipynb", "/other")]
    for path, headers, _ in routes + others:
        for host in ("site.example:8866", "localhost.site.example", "127.0.0.1.site.example"):
            status, text = ask(app_url, path, host, headers=headers)
            assert status == 403 and "--token" in text, (path, host)
    assert ask(app_url, f"/voila/api/shutdown/{kernel}", "site.example", "POST") == (403, text)


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for a browser is a shell script")
def test_a_token_logs_in_and_only_a_page_that_never_connects_loses_its_kernel(chromium, tmp_path):
    (opener := tmp_path / "opener").write_text('#!/bin/sh\necho "$1" > url && mv url opened\n')
    opener.chmod(0o700)
    quick = {
        "MappingKernelManager": {"cull_interval": 2},
        "Voila": {"connection_dir_root": str(tmp_path)},
    }
    (tmp_path / "voila.json").write_text(json.dumps(quick))
    token, query = "~/a b&c#é+", "?token=~%2Fa+b%26c%23%C3%A9%2B"

    def running():
        return {it.stem.removeprefix("kernel-") for it in tmp_path.glob("voila_*/kernel-*.json")}

    with server([*VAMLAB, "--token", token], tmp_path, {"BROWSER": str(opener)}) as url:
        wait_until(lambda: f"is at {url}{query} " in (tmp_path / "server.log").read_text())
        wait_until((tmp_path / "opened").exists)
        opened = (tmp_path / "opened").read_text().strip()
        assert "token" not in urlsplit(opened).query
        assert Path(url2pathname(urlsplit(opened).path)).parent.stat().st_mode & 0o077 == 0

        # A tab whose scripts are held up, as when a class arrives at once.
        slow, held = Screen(chromium, "about:blank"), []
        slow.context.unroute_all()  # its filter runs in Python, and would hold up every request
        slow.page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.abort())
        slow.page.route("**/voila.js*", lambda route: held.append(route))
        with slow.page.expect_request("**/api/kernels/*?loading"):
            slow.page.goto(opened, wait_until="commit")
        wait_until(lambda: slow.page.wait_for_timeout(1) or held)  # routes run while it waits

        # A tab behind a proxy, which connects once and then loses the network.
        assert ask(url, "/", "proxy.example")[0] == 302
        away = kernel_of(ask(url, f"/{query}", "proxy.example")[1])
        socket = f"/api/kernels/{away}/channels{query}"
        headers = WEBSOCKET | {"Origin": "https://proxy.example"}
        assert ask(url, socket, "proxy.example", headers=headers)[0] == 101

        abandoned = kernel_of(ask(url, f"/{query}")[1])
        assert abandoned in running()
        wait_until(lambda: ask(url, f"/api/kernels/{abandoned}{query}")[0] == 404)
        wait_until(lambda: abandoned not in running())
        assert len(running()) == 3  # with the one started ahead for the next visitor

        assert ask(url, socket, "proxy.example", headers=headers)[0] == 101
        (script,) = held
        script.continue_()
        slow.sees("score", "-71.31")
        slow.close()


def test_an_ipv6_address_is_bracketed():
    assert address("::1", 80, None) == "http://[::1]:80/"
