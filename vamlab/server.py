"""Voilà, made to refuse foreign hosts and to free the kernels of pages that never connect."""

from __future__ import annotations

import threading
import webbrowser
from html import escape
from pathlib import Path
from typing import Any

from jupyter_core.utils import ensure_async
from jupyter_server.services.kernels.handlers import KernelHandler
from jupyter_server.services.kernels.kernelmanager import AsyncMappingKernelManager
from tornado import httputil, routing, web
from traitlets import default
from voila.app import Voila

from vamlab.addresses import EVERY_INTERFACE, address, is_loopback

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


class Server(Voila):
    """Serves the app."""

    def init_settings(self) -> dict[str, Any]:
        self.voila_configuration.multi_kernel_manager_class = Kernels
        return dict(super().init_settings())

    def init_handlers(self) -> list[Any]:
        routes = [
            (path, _KernelStatus if handler is KernelHandler else handler, *options)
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
