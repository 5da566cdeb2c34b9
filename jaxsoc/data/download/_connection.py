"""The way to a server: through the environment's proxy, and along redirects."""

import socket
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from threading import Timer
from typing import Any
from urllib.request import getproxies, proxy_bypass

import httpx

from jaxsoc.errors import InputError

MAX_REDIRECTS = 10
THIS_COMPUTER = ("localhost", "127.0.0.1", "::1")  # No proxy can reach a mirror here.
# httpx always lets a SOCKS proxy look up the name, as `socks5h` asks. GNOME writes `socks`.
_PROXY_KINDS = {"http": "http", "https": "https"} | dict.fromkeys(
    ("socks5", "socks5h", "socks"), "socks5"
)


def has_server(url: httpx.URL, schemes: tuple[str, ...] = ("http", "https")) -> bool:
    return url.scheme in schemes and bool(url.host) and 0 < (url.port or 1) < 2**16


def _proxy(url: httpx.URL) -> tuple[str, httpx.URL | None]:
    """The variable that names the proxy for this address, and the proxy.

    httpx would choose by itself, but fails on any variable that it cannot parse, used or not.
    """
    proxies = getproxies()
    scheme = next((name for name in (url.scheme, "all") if proxies.get(name, "").strip()), None)
    if not scheme or url.host in THIS_COMPUTER or proxy_bypass(url.netloc.decode()):
        return "", None
    variable, address = f"{scheme.upper()}_PROXY", proxies[scheme].strip()
    with suppress(httpx.InvalidURL, ValueError):
        proxy = httpx.URL(address if "://" in address else f"http://{address}")
        if has_server(proxy, tuple(_PROXY_KINDS)):
            return variable, proxy.copy_with(scheme=_PROXY_KINDS[proxy.scheme])
    # The address is not shown, since it may hold a password.
    raise InputError(
        f"{variable} names no proxy that can be used: give it as http://, https:// or "
        f"socks5://HOST:PORT, unset it, or add {url.host} to NO_PROXY"
    )


def _hang_up(line: socket.socket) -> None:
    with suppress(OSError):
        line.shutdown(socket.SHUT_RDWR)


class Connection:
    """Opens addresses, with a client for each proxy that they need."""

    def __init__(self, timeout: float) -> None:
        self.route = ""  # For messages: the proxy of the last request, if it had one.
        self._timeout = timeout
        self._clients: dict[tuple[str, str], httpx.Client] = {}

    def close(self) -> None:
        for client in self._clients.values():
            client.close()

    def _client(self, url: httpx.URL) -> httpx.Client:
        variable, proxy = _proxy(url)
        self.route = f" through the proxy {proxy.netloc.decode()} ({variable})" if proxy else ""
        if (way := (url.scheme, variable)) not in self._clients:
            # Loading certificates is slow and may fail, so plain HTTP gets an empty store.
            trusted = url.scheme == "https" or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            try:
                transport = httpx.HTTPTransport(proxy=proxy, verify=trusted)
            except ImportError as error:
                raise InputError(f"{variable} needs: pip install 'httpx[socks]'") from error
            except OSError as error:
                raise InputError(
                    f"cannot read the certificates (SSL_CERT_FILE): {error}"
                ) from error
            self._clients[way] = httpx.Client(transport=transport, timeout=self._timeout)
        return self._clients[way]

    def _watch_socks(self, event: str, details: dict[str, Any]) -> None:
        """httpx greets a SOCKS proxy without a time-out, and lets the parser's errors through."""
        if event.endswith("setup_socks5_connection.started"):
            self._line = details["stream"].get_extra_info("socket")
            self._watch = Timer(self._timeout, _hang_up, [self._line])
            self._watch.start()
        elif "setup_socks5_connection" in event:
            self._watch.cancel()
            if isinstance(error := details.get("exception"), Exception):
                self._line.close()
                raise httpx.ProxyError(f"no SOCKS5 connection ({error})")

    @contextmanager
    def open(self, address: str) -> Iterator[httpx.Response]:
        """The answer at the end of any redirects, with its body still to be read."""
        url = httpx.URL(address)
        for _ in range(MAX_REDIRECTS + 1):
            client = self._client(url)
            request = client.build_request("GET", url, extensions={"trace": self._watch_socks})
            with closing(client.send(request, stream=True)) as response:
                if response.next_request is None:
                    yield response
                    return
                url = response.next_request.url
            if not has_server(url):
                raise InputError(f"{address}: redirected to {url}, which is no web address")
        raise InputError(f"{address}: more than {MAX_REDIRECTS} redirects, or a loop, at {url}")
