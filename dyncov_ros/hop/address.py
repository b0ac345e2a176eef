"""Where the station listens, as users write it."""

import errno
import re
import socket
import time
from typing import Any, NamedTuple

from dyncov_ros.errors import InputError
from dyncov_ros.wording import quoted

_FORM = re.compile(r"(?:\[([\w:.%-]+)\]|([\w.-]+)):(\d{1,5})", re.ASCII)
# The nodes of a station that was killed take a moment to end, and to give up the port.
_PORT_WAIT_S = 5.0


class HostPort(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, setting: str, text: str) -> "HostPort":
        form = _FORM.fullmatch(text)
        if not form or not 0 < int(form[3]) < 2**16:
            wanted = "must be HOST:PORT, such as 192.168.1.10:7448 or [fd00::1]:7448"
            raise InputError(f"{setting}: {wanted}, not {quoted(text)}")
        return cls(form[1] or form[2], int(form[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def resolve(self) -> tuple[socket.AddressFamily, Any]:
        """IPv4 where the name has both. Raises OSError, and may wait for a name server."""
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_DGRAM)
        except UnicodeError:
            raise socket.gaierror(socket.EAI_NONAME, "Not a host name") from None
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        return family, address

    def listen(self) -> socket.socket:
        try:
            family, address = self.resolve()
            listener = socket.socket(family, socket.SOCK_DGRAM)
            try:
                _bind(listener, address)
            except OSError:
                listener.close()
                raise
        except OSError as error:
            advice = "use a free port, and an address of this computer or 0.0.0.0"
            raise InputError(f"cannot listen on {self}: {error.strerror}; {advice}") from error
        return listener


def _bind(listener: socket.socket, address: Any) -> None:
    deadline = time.monotonic() + _PORT_WAIT_S
    while True:
        try:
            return listener.bind(address)
        except OSError as error:
            if error.errno != errno.EADDRINUSE or time.monotonic() > deadline:
                raise
        time.sleep(0.1)
