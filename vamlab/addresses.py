"""Where the app listens, and the URL that reaches it."""

import ipaddress
import socket
from urllib.parse import urlencode

from vamlab.errors import DataError

EVERY_INTERFACE = ("", "0.0.0.0", "::")


def is_loopback(host: str) -> bool:
    """Whether `host` can only mean this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def address(host: str, port: int, token: str | None) -> str:
    """The URL that opens the app, logged in."""
    name = f"[{host.replace('%', '%25')}]" if ":" in host else host
    return f"http://{name}:{port}/" + (f"?{urlencode({'token': token})}" if token else "")


def free_port(host: str, port: int | None) -> int:
    """`port` if it is free; for None, the usual port or any other."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for candidate in [8866, 0] if port is None else [port]:
        try:
            with socket.create_server((host, candidate), family=family) as probe:
                return int(probe.getsockname()[1])
        except (OSError, OverflowError) as error:
            problem = error
    raise DataError(
        f"Cannot listen on {host}, port {port}: {problem}.",
        "port_unavailable",
        "Try another --port.",
    )
