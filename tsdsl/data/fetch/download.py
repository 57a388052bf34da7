"""Brings the whole body at one address into a file. No other module uses the network."""

from __future__ import annotations

import gzip
import re
import ssl
import time
import zlib
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path
from urllib.request import getproxies

import httpx

from tsdsl.diagnostics import TsdslError, fault
from tsdsl.limits import within
from tsdsl.version import __version__

Arrived = Callable[[int, int | None], None]  # bytes so far, and of how many

_MOST_REDIRECTS = 10
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 60.0  # seconds
_TIMEOUTS_IN_ALL = 60  # a body that trickles in never stalls, so it has a deadline too
_SMALLER = "ask the publisher for fewer dates or series"
_BY_BROWSER = "download the file with a browser"
_LATER = f"try again later, or {_BY_BROWSER}"


class _PassingError(Exception):
    """A failure that another try may not meet."""

    def __init__(self, cause: str, help: str = _LATER, pause: float = 0.0) -> None:
        self.cause, self.help, self.pause = cause, help, pause


def web_address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url)
        named = re.fullmatch(rb"[\w.:-]+", address.raw_host)  # httpx escapes what no host has
        if address.scheme in ("http", "https") and named and 0 <= (address.port or 0) < 2**16:
            return address
    except (httpx.InvalidURL, ValueError):
        pass
    help = "give an address that starts with https://; a file on this machine needs only `path`"
    raise fault("TS431", f'"{url}" is not an http or https address', help)


class Downloader:
    """`timeout` is the longest silence, in seconds. Proxies are those of the environment."""

    def __init__(self, timeout: float, retries: int) -> None:
        self.timeout, self.retries = timeout, retries
        headers = {"User-Agent": f"tsdsl/{__version__}", "Accept-Encoding": "gzip"}
        try:
            self.client = httpx.Client(headers=headers, timeout=timeout)
        except (ImportError, OSError, ValueError, httpx.InvalidURL) as error:
            raise _bad_environment(error) from None

    def close(self) -> None:
        self.client.close()

    def download(self, url: str, file: Path, arrived: Arrived) -> None:
        """`file` must be in a scratch folder: after a fault, it holds a part of the body."""
        tries, pause = 0, _FIRST_PAUSE
        while True:
            tries += 1
            try:
                return self._try(url, file, arrived)
            except _PassingError as error:
                if tries > self.retries:
                    count = f" ({tries} tries)" if tries > 1 else ""
                    message = f"cannot download {url}: {error.cause}{count}"
                    raise fault("TS434", message, error.help) from None
                time.sleep(min(max(pause, error.pause), _LONGEST_PAUSE))
                pause *= 2

    def _try(self, url: str, file: Path, arrived: Arrived) -> None:
        try:
            with closing(self._follow(url)) as response:
                _require_success(response, url)
                self._save(response, file, arrived)
        except httpx.TimeoutException:
            cause = f"the server was silent for {self.timeout:g} s"
            help = (
                f"{_BY_BROWSER}, as some servers never answer a program; or try a longer --timeout"
            )
            raise _PassingError(cause, help) from None
        except (httpx.ConnectError, httpx.ProxyError) as error:
            raise _no_connection(error, url) from None
        except httpx.HTTPError as error:
            raise _PassingError(f"the connection broke before the end: {error}") from None
        except (httpx.InvalidURL, UnicodeError, OverflowError) as error:
            message = f"{url} is, or leads to, an address that is not valid: {error}"
            raise fault("TS431", message, "look up the file's present address") from None

    def _follow(self, url: str) -> httpx.Response:
        """httpx would follow redirects too, but it reads their bodies whatever their size."""
        request = self.client.build_request("GET", web_address(url))
        for _ in range(_MOST_REDIRECTS + 1):
            response = self.client.send(request, stream=True)
            if response.next_request is None:
                return response
            response.close()
            request = response.next_request
            if request.url.scheme not in ("http", "https"):
                message = f'{url} leads to "{response.headers["location"]}", not to http or https'
                raise fault("TS431", message, "look up the file's present address")
        message = f"{url} redirects more than {_MOST_REDIRECTS} times"
        raise fault("TS435", message, "open it in a browser: it may want a login")

    def _save(self, response: httpx.Response, file: Path, arrived: Arrived) -> None:
        headers, deadline = response.headers, time.monotonic() + _TIMEOUTS_IN_ALL * self.timeout
        length = headers.get("content-length", "")
        total = int(length) if length.isdecimal() else None
        within("bytes of data in a panel", total or 0, _SMALLER)
        encoding = headers.get("content-encoding", "").lower() or "identity"
        if encoding not in ("identity", "gzip", "x-gzip"):
            message = f'{response.url} came packed as "{encoding}", which was not asked for'
            raise fault("TS435", message, _BY_BROWSER)

        def chunks() -> Iterable[bytes]:
            for chunk in response.iter_raw():
                if time.monotonic() > deadline:
                    cause = f"it was not whole after {_TIMEOUTS_IN_ALL * self.timeout:g} s"
                    raise _PassingError(cause, f"try a longer --timeout, or {_BY_BROWSER}")
                arrived(response.num_bytes_downloaded, total)
                yield chunk

        _write(chunks(), file)
        if encoding != "identity":
            _unpack(file)
        elif total is None and "transfer-encoding" not in headers and _ends_amid_a_line(file):
            # Such a body ends when the connection does, so a cut looks like its end.
            raise _PassingError("the server gave no length, and the text stops amid a line")


def _require_success(response: httpx.Response, url: str) -> None:
    status = response.status_code
    answer = f"the server answered {status} {httpx.codes.get_reason_phrase(status)}".rstrip()
    if status in _PASSING_STATUSES:
        pause = _seconds_until(response.headers.get("retry-after", ""))
        if pause > _LONGEST_PAUSE:
            answer += f", and asks for a wait of {pause / 60:.0f} min"
        raise _PassingError(answer, pause=pause)
    if status not in (200, 203):  # 206 is a part of the file
        refused = status in (401, 403, 407)
        help = _BY_BROWSER if refused else "look up its present address"
        raise fault("TS435", f"cannot download {url}: {answer}", help)


def _seconds_until(retry_after: str) -> float:
    """The header holds seconds, or a date."""
    with suppress(ValueError, OverflowError):
        if retry_after.isdecimal():
            return float(retry_after)
        if date := parsedate_tz(retry_after):
            return mktime_tz(date) - time.time()
    return 0.0


def _bad_environment(error: Exception) -> TsdslError:
    exempt = [entry.strip() for entry in getproxies().get("no", "").split(",")]
    for entry in exempt:
        if "/" in entry and entry.count(":") > 1 and "://" not in entry:
            message = f'NO_PROXY holds "{entry}", and httpx cannot read a range of IPv6 addresses'
            help = f"take it out of NO_PROXY and no_proxy for this command, or {_BY_BROWSER}"
            return fault("TS434", message, help)
    # httpx takes a part of a proxy's password for the port, and quotes it.
    cause = "an address is not valid" if isinstance(error, httpx.InvalidURL) else error
    message = f"the environment's proxy or certificates cannot be used: {cause}"
    help = f"check HTTPS_PROXY, HTTP_PROXY, ALL_PROXY, NO_PROXY and SSL_CERT_FILE, or {_BY_BROWSER}"
    return fault("TS434", message, help)


def _no_connection(error: Exception, url: str) -> TsdslError | _PassingError:
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLCertVerificationError):
        cause = cause.__cause__ or cause.__context__
    if cause:
        help = "if your network signs its own certificates, set SSL_CERT_FILE to its bundle"
        return fault("TS434", f"cannot trust the server of {url}: {error}", help)
    proxied = getproxies().keys() & {"http", "https", "all"}
    help = "check the address, and the proxy" if proxied else "check the address and the network"
    help += f" (HTTPS_PROXY, HTTP_PROXY, NO_PROXY), or {_BY_BROWSER}"
    return _PassingError(f"no connection: {error}", help)


def _write(chunks: Iterable[bytes], file: Path) -> None:
    with file.open("wb") as handle:
        for chunk in chunks:
            within("bytes of data in a panel", handle.tell() + len(chunk), _SMALLER)
            handle.write(chunk)


def _unpack(file: Path) -> None:
    """In place. httpx would inflate a chunk without bound, and accept a stream that is cut."""
    packed = file.replace(file.with_name(f"{file.name}.gz"))
    try:
        with gzip.open(packed) as stream:
            _write(iter(lambda: stream.read(1 << 20), b""), file)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise _PassingError(f"the compressed body is cut or damaged: {error}") from None
    finally:
        packed.unlink()


def _ends_amid_a_line(file: Path) -> bool:
    """False for a binary file or a web page, which the reader judges."""
    with file.open("rb") as handle:
        start = handle.read(4096)
        handle.seek(max(0, file.stat().st_size - 1))
        last = handle.read()
    is_text = b"\0" not in start and start.lstrip()[:1] not in (b"<", b"{", b"")
    return is_text and last not in (b"\n", b"\r")
