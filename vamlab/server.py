"""Voilà, made to refuse foreign hosts and to free the kernels of pages that never connect."""

from __future__ import annotations

import socket
import threading
import webbrowser
from html import escape
from pathlib import Path
from typing import Any, ClassVar

import jinja2
from jupyter_core.utils import ensure_async
from jupyter_server.services.kernels.handlers import KernelHandler
from jupyter_server.services.kernels.kernelmanager import AsyncMappingKernelManager
from tornado import httputil, routing, web
from traitlets import default
from voila import notebook_renderer
from voila.app import Voila
from voila.exporter import VoilaExporter
from voila.tornado.kernel_websocket_handler import VoilaKernelWebsocketHandler

from vamlab.addresses import EVERY_INTERFACE, address, is_loopback
from vamlab.forking import ForkingProvisioner

_SECONDS_BETWEEN_CHECKS = 10
# Counted in checks, not seconds, so that a stalled or sleeping server does not blame its pages.
_CHECKS_TO_CONNECT = 9


class _ForeignHost(routing.Matcher):
    """Any site can point its own name at 127.0.0.1, but its requests still carry that name."""

    def match(self, request: httputil.HTTPServerRequest) -> dict[str, Any] | None:
        return None if is_loopback(request.host_name.strip("[]")) else {}


class _Refusal(web.RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain")
        self.finish(
            "vamlab answers only to 127.0.0.1 and localhost. To reach it under another name, as "
            "through a proxy, start it with --token.\n"
        )


class Kernels(AsyncMappingKernelManager):
    """Stops a kernel whose page has neither connected nor said that it is still loading."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._connected_once: set[str] = set()
        self._silent_checks: dict[str, int] = {}

    @default("cull_interval")
    def _check_often(self) -> int:
        return _SECONDS_BETWEEN_CHECKS

    def pre_start_kernel(self, kernel_name: str | None, kwargs: Any) -> tuple[Any, str, str]:
        kernel, name, kernel_id = super().pre_start_kernel(kernel_name, kwargs)
        if isinstance(self.parent, Server) and self.parent.fork_requests:
            kernel.provisioner = provisioner = ForkingProvisioner(
                kernel_id=kernel_id, kernel_spec=kernel.kernel_spec, parent=kernel
            )
            provisioner.requests = self.parent.fork_requests
        return kernel, name, kernel_id

    def keep_waiting(self, kernel_id: str) -> None:
        self._silent_checks.pop(kernel_id, None)

    def notify_connect(self, kernel_id: str) -> None:
        super().notify_connect(kernel_id)
        self._connected_once.add(kernel_id)

    def remove_kernel(self, kernel_id: str) -> Any:
        self._connected_once.discard(kernel_id)
        self._silent_checks.pop(kernel_id, None)
        return super().remove_kernel(kernel_id)

    async def cull_kernel_if_idle(self, kernel_id: str) -> None:
        # Voilà does not pass on the kernel that it has started ahead for the next visitor.
        if kernel_id not in self:
            return
        is_making_its_page = self.kernel_model(kernel_id)["execution_state"] in ("starting", "busy")
        if is_making_its_page or kernel_id in self._connected_once:
            self.keep_waiting(kernel_id)
        else:
            self._silent_checks[kernel_id] = self._silent_checks.get(kernel_id, 0) + 1
        if self._silent_checks.get(kernel_id, 0) >= _CHECKS_TO_CONNECT:
            await self.shutdown_kernel(kernel_id)
        else:
            await super().cull_kernel_if_idle(kernel_id)


class _KernelStatus(KernelHandler):
    """The template asks with ?loading until its page connects."""

    async def get(self, kernel_id: str) -> None:
        await ensure_async(super().get(kernel_id))
        if "loading" in self.request.arguments:
            self.settings["kernel_manager"].keep_waiting(kernel_id)


class _Channels(VoilaKernelWebsocketHandler):
    """Voilà reads any binary message as of the newer protocol, and never ends on an older one."""

    def write_message(self, message: Any, binary: bool = False) -> Any:
        if self.selected_subprotocol:
            return super().write_message(message, binary)
        return super(VoilaKernelWebsocketHandler, self).write_message(message, binary)


class _CompiledTemplates(jinja2.BytecodeCache):
    _kept: ClassVar[dict[str, bytes]] = {}

    def load_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        bucket.bytecode_from_string(self._kept.get(bucket.key, b""))

    def dump_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        self._kept[bucket.key] = bucket.bytecode_to_string()


class _Exporter(VoilaExporter):
    """Voilà makes an exporter for each page, and each would compile the templates again."""

    @property
    def environment(self) -> jinja2.Environment:
        environment = super().environment
        environment.bytecode_cache = _CompiledTemplates()
        return environment


class Server(Voila):
    """Serves the app."""

    fork_requests: socket.socket | None = None

    def init_settings(self) -> dict[str, Any]:
        self.voila_configuration.multi_kernel_manager_class = Kernels
        notebook_renderer.VoilaExporter = _Exporter  # Voilà has no setting for it
        return dict(super().init_settings())

    def init_handlers(self) -> list[Any]:
        own = {KernelHandler: _KernelStatus, VoilaKernelWebsocketHandler: _Channels}
        routes = [
            (path, own.get(handler, handler), *options)
            for path, handler, *options in super().init_handlers()
        ]
        # Jupyter's own check of the host would miss the routes that are plain Tornado handlers.
        return routes if self.identity_provider.token else [(_ForeignHost(), _Refusal), *routes]

    def launch_browser(self) -> None:
        host = "localhost" if self.ip in EVERY_INTERFACE else self.ip
        url = address(host, self.port, self.identity_provider.token)
        if self.identity_provider.token:
            # Other users can read a browser's command line, but not this folder.
            page = Path(self.connection_dir, "open.html")
            page.write_text(f'<meta http-equiv="refresh" content="0;url={escape(url)}">', "utf-8")
            url = page.as_uri()
        threading.Thread(target=webbrowser.open_new_tab, args=[url], daemon=True).start()
