"""A tab of the app without a browser, and the processes of the server on loopback behind it."""

import json
import re
import threading
import time
import uuid
from contextlib import suppress
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import websocket
from jupyter_server.services.kernels.connection.base import (
    deserialize_msg_from_ws_v1,
    serialize_msg_to_ws_v1,
)


def server_process(url):
    """The child of this process that serves an address."""
    port = str(urlsplit(url).port)
    (found,) = [it for it in psutil.Process().children() if port in it.cmdline()]
    return found


class Tab:
    """Asks what a page asks: its scripts, the state of the widgets, BokehJS and each figure."""

    def __init__(self, url):
        self._address = urlsplit(url).netloc
        page = self.request("GET", "/")
        self.kernel = re.search(r'"kernelId": "([-\w]+)"', page)[1]
        for path in re.findall(r'src="(/[^/][^"]*)"', page):
            self.request("GET", path)
        self._socket = websocket.create_connection(
            f"ws://{self._address}/api/kernels/{self.kernel}/channels?session_id={uuid.uuid4()}",
            timeout=120,
            subprotocols=["v1.kernel.websocket.jupyter.org"],
            http_no_proxy=["127.0.0.1"],
        )
        threading.Thread(target=self._keep_alive, daemon=True).start()
        self._control = uuid.uuid4().hex
        self._send("comm_open", self._control, {}, target_name="jupyter.widget.control")
        self.panes = [key for key, it in self.widgets().items() if "vamlab-pane" in _classes(it)]
        self.ask(self.panes[0], "bokeh")
        self.figures = [self.ask(it, "figure")["item"] for it in self.panes]

    def request(self, method, path):
        connection = HTTPConnection(self._address, timeout=120)
        connection.request(method, path, headers={"Cookie": "_xsrf=00", "X-XSRFToken": "00"})
        answer = connection.getresponse()
        text = answer.read().decode()
        connection.close()
        assert answer.status < 400, (path, answer.status)
        return text

    def widgets(self):
        """The state of each widget, by its id."""
        answer = None
        while not answer:  # ipywidgets gives none if a job makes a widget while it lists them
            sent = self._send("comm_msg", self._control, {"method": "request_states"})
            answer = self._receive(sent, lambda it: it.get("method") == "update_states")
        states = answer["states"]
        return {key: it["state"] for key, it in states.items()}

    def shows(self, text):
        return any(text in str(it.get("value")) for it in self.widgets().values())

    def choose(self, label, text):
        ((key, menu),) = [it for it in self.widgets().items() if it[1].get("description") == label]
        index = next(i for i, it in enumerate(menu["_options_labels"]) if text in it)
        self._send("comm_msg", key, {"method": "update", "state": {"index": index}})

    def close(self):
        self._socket.close()
        self.request("POST", f"/voila/api/shutdown/{self.kernel}")

    def ask(self, pane, kind):
        question = {"method": "custom", "content": {"type": kind, "view": "1"}}
        sent = self._send("comm_msg", pane, question)
        return self._receive(sent, lambda it: it.get("content", {}).get("type") == kind)["content"]

    def _keep_alive(self):
        """The client answers pings only while it reads, and the server drops a silent one."""
        with suppress(OSError, websocket.WebSocketException):
            while True:
                time.sleep(5)
                self._socket.pong()

    def _send(self, kind, comm, data, **more):
        header = {"msg_id": uuid.uuid4().hex, "msg_type": kind, "session": "", "version": "5.3"}
        parts = [header, {}, {"version": "1.0.0"}, {"comm_id": comm, "data": data, **more}]
        packed = [json.dumps(it).encode() for it in parts]
        self._socket.send_binary(serialize_msg_to_ws_v1(packed, "shell"))
        return header["msg_id"]

    def _receive(self, sent, wanted):
        """The wanted answer, or None if the kernel has dealt with the message and given none."""
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline:
            kind, frame = self._socket.recv_data(control_frame=True)
            if kind == websocket.ABNF.OPCODE_BINARY:
                _, (_, parent, _, content, *_) = deserialize_msg_from_ws_v1(frame)
                content = json.loads(content)
                if wanted(data := content.get("data", {})):
                    return data
                if content.get("execution_state") == "idle" and sent.encode() in parent:
                    return None
        raise TimeoutError("The kernel does not answer.")


def _classes(state):
    return state.get("_dom_classes", ())
