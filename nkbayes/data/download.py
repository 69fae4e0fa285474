"""Fetching a file with time-outs and a few retries, and keeping a copy. Nothing else uses the network."""

import hashlib
import re
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from nkbayes.data.columns import warn
from nkbayes.support.errors import InputError
from nkbayes.support.files import MAX_BYTES, read_bytes
from nkbayes.support.storage import cache_folder, write_atomically

if TYPE_CHECKING:
    import requests

# In seconds.
SILENCE_LIMIT = 30.0
TRANSFER_LIMIT = 300.0
PAUSES = (1.0, 4.0)  # before the second and the third attempt
LONGEST_PAUSE = 30.0  # whatever the server asks for
FRESH_FOR = 24 * 3600.0

_PASSING_STATUSES = {408, 429, 500, 502, 503, 504}

Parser = Callable[[bytes, str], pd.DataFrame]  # of the content and its name in messages; raises InputError


class Copy(NamedTuple):
    content: bytes
    values: pd.DataFrame


class _Failure(Exception):
    def __init__(self, cause: str, *, may_pass: bool = True, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.may_pass = may_pass
        self.retry_after = retry_after


def cached(address: str, parse: Parser) -> Copy | None:
    """The last download, however old. A damaged copy counts as none."""
    path = _cache_path(address)
    try:
        content = read_bytes(path)
        return Copy(content, parse(content, str(path)))
    except InputError:
        return None


def fetch(address: str, parse: Parser) -> Copy:
    """A copy less than a day old. Failing that an older one, with a warning. Only what parses is kept."""
    path = _cache_path(address)
    saved_at = 0.0
    with suppress(OSError):
        saved_at = path.stat().st_mtime
    if 0 <= time.time() - saved_at < FRESH_FOR and (copy := cached(address, parse)):
        return copy
    try:
        copy = _download(address, parse)
    except _Failure as failure:
        problem = f"Could not download {without_password(address)}: {str(failure).rstrip('.')}."
        if copy := cached(address, parse):
            warn(f"{problem} The copy of {date.fromtimestamp(saved_at)} is used instead.")
            return copy
        raise InputError(f"{problem} Try later, or save the files by hand and build from their folder.") from None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, copy.content)
    except OSError as error:
        warn(f"The download could not be kept in {path.parent}: {error.strerror}.")
    return copy


def without_password(address: str) -> str:
    return re.sub(r"(?<=//)[^/]*@", "", address)


def _cache_path(address: str) -> Path:
    """Named after the whole address, so that a mirror's files never pass for the publisher's."""
    digest = hashlib.sha256(address.encode()).hexdigest()[:16]
    return cache_folder("downloads") / f"{digest}.csv"


def _download(address: str, parse: Parser) -> Copy:
    from requests.utils import default_user_agent  # slow to import, and rarely needed

    agent = f"nkbayes {default_user_agent()}"
    for pause in PAUSES:
        try:
            return _attempt(address, parse, agent)
        except _Failure as failure:
            if not failure.may_pass:
                raise
            time.sleep(min(max(pause, failure.retry_after), LONGEST_PAUSE))
        agent = default_user_agent()  # FRED is reported to stall on one that it does not know
    return _attempt(address, parse, agent)


def _attempt(address: str, parse: Parser, agent: str) -> Copy:
    content, is_delimited = _get(address, agent)
    # A reply that ends only by hanging up looks the same when it is cut off, so it must come twice alike.
    if not is_delimited and _get(address, agent)[0] != content:
        raise _Failure("the reply was cut off")
    if content.lstrip().startswith(b"<"):
        raise _Failure("the reply is a web page, not data")
    try:
        return Copy(content, parse(content, "the reply"))
    except InputError as error:
        raise _Failure(str(error)) from None


def _get(address: str, agent: str) -> tuple[bytes, bool]:
    """The body, and whether the server marked its end."""
    import requests
    import urllib3

    try:
        with requests.get(address, headers={"User-Agent": agent}, timeout=SILENCE_LIMIT, stream=True) as reply:
            if reply.status_code != 200:
                wait = reply.headers.get("Retry-After", "")
                raise _Failure(
                    f"the server answered {reply.status_code} {reply.reason}",
                    may_pass=reply.status_code in _PASSING_STATUSES,
                    retry_after=float(wait) if wait.isdecimal() else 0.0,
                )
            return _body(reply), "Content-Length" in reply.headers or reply.raw.chunked
    except (requests.Timeout, urllib3.exceptions.TimeoutError):
        raise _Failure(f"the server was silent for {SILENCE_LIMIT:g} s") from None
    except requests.exceptions.SSLError:
        raise _Failure("no secure connection (REQUESTS_CA_BUNDLE can name a proxy's certificate)") from None
    except requests.ConnectionError:
        raise _Failure("no connection") from None
    except requests.RequestException as error:
        raise _Failure(f"the request failed ({type(error).__name__})", may_pass=False) from None
    except urllib3.exceptions.HTTPError:
        raise _Failure("the reply was cut off") from None


def _body(reply: "requests.Response") -> bytes:
    deadline, body = time.monotonic() + TRANSFER_LIMIT, bytearray()
    # Unlike `iter_content`, `read1` returns whatever has come, so a trickle cannot outlast the deadline.
    while piece := reply.raw.read1(2**16, decode_content=True):
        body += piece
        if len(body) > MAX_BYTES:
            raise _Failure(f"the reply is larger than the limit of {MAX_BYTES // 10**6} MB", may_pass=False)
        if time.monotonic() > deadline:
            raise _Failure(f"the reply took more than {TRANSFER_LIMIT:g} s", may_pass=False)
    return bytes(body)
