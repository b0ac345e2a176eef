"""Where alerts go: a webhook, or mail and chat through Apprise.

An address is a secret, so no error or log line here repeats any of it.
"""

import base64
import json
import logging
import os
import re
import urllib.error
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass, field
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from dyncov_ros.errors import InputError
from dyncov_ros.readers.text_file import read_text

ENVIRONMENT_VARIABLE = "DYNCOV_ALERTS"
MAX_RECEIVERS = 10
_MAX_FILE_BYTES = 2**20
_TIMEOUT_S = 10.0


class DeliveryError(Exception):
    """A message did not arrive. The text says why, and is safe to show."""


@dataclass(frozen=True)
class Receiver:
    """`send` takes the webhook's document, may block, and raises DeliveryError."""

    name: str
    send: Callable[[dict[str, Any]], None] = field(repr=False)


def read_receivers(file: Path | None = None) -> list[Receiver]:
    """From a file with an address on each line, or else from the environment. Nothing is sent."""
    if file is None:
        source, text = ENVIRONMENT_VARIABLE, os.environ.get(ENVIRONMENT_VARIABLE, "")
    elif re.search(r"\w\w:/", str(file)):
        raise InputError("alerts: give the path of a file that holds the address, which is secret")
    else:
        source, text = str(file), read_text(file, _MAX_FILE_BYTES)
    lines = [line.strip() for line in text.splitlines() if not line.lstrip().startswith("#")]
    addresses = [each for line in lines if line for each in re.split(r"\s+(?=\w+://)", line)]
    if file and not addresses:
        raise InputError(f"{source}: holds no address for alerts")
    if len(addresses) > MAX_RECEIVERS:
        raise InputError(f"{source}: past the limit of {MAX_RECEIVERS} addresses")
    receivers = []
    for number, address in enumerate(addresses, 1):
        is_webhook = address.lower().startswith(("http://", "https://"))
        receiver = _webhook(address) if is_webhook else _by_apprise(address, source)
        if receiver is None:
            raise InputError(
                f"{source}: address {number} is neither a webhook's, such as https://HOST/PATH, "
                "nor one that Apprise knows, such as mailtos://USER:PASSWORD@HOST"
            )
        receivers.append(Receiver(f"address {number} ({receiver.name})", receiver.send))
    return receivers


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST loses its body, and would pass for delivered."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _webhook(address: str) -> Receiver | None:
    try:
        parts = urlsplit(address)
        if not parts.hostname or parts.port == 0 or re.search(r"[^!-~]", address):
            return None
    except ValueError:
        return None
    login, _, host = parts.netloc.rpartition("@")
    url, headers = parts._replace(netloc=host).geturl(), {"Content-Type": "application/json"}
    if login:
        headers["Authorization"] = f"Basic {base64.b64encode(unquote(login).encode()).decode()}"

    def send(document: dict[str, Any]) -> None:
        request = urllib.request.Request(url, json.dumps(document).encode(), headers)
        try:
            urllib.request.build_opener(_NoRedirects).open(request, timeout=_TIMEOUT_S).close()
        except urllib.error.HTTPError as error:
            error.close()
            raise DeliveryError(f"it answered with status {error.code}") from None
        except (OSError, ValueError, HTTPException) as error:
            cause = type(getattr(error, "reason", error)).__name__
            raise DeliveryError(f"it gave no answer ({cause})") from None

    return Receiver("webhook", send)


def _by_apprise(address: str, source: str) -> Receiver | None:
    if "://" not in address:
        return None
    try:
        import apprise
    except ImportError:
        raise InputError(f"{source}: mail and chat need Apprise: pip install apprise") from None
    # Their log lines quote addresses.
    for library in ("apprise", "urllib3"):
        logging.getLogger(library).propagate = False
    service: Any = apprise.Apprise()
    try:
        if not service.add(address):
            return None
    except Exception:
        return None

    def send(document: dict[str, Any]) -> None:
        began = any(alert["state"] == "began" for alert in document["alerts"])
        kind = apprise.NotifyType.WARNING if began else apprise.NotifyType.SUCCESS
        try:
            is_sent = service.notify(
                document["text"], document["title"], kind, apprise.NotifyFormat.TEXT
            )
        except Exception:
            # Each service has errors of its own, and any of them may quote the address.
            is_sent = False
        if not is_sent:
            raise DeliveryError("it did not take the message; try the address with `apprise -vv`")

    return Receiver(str(service[0].service_name), send)
