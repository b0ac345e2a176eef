"""An end of the hop on a UDP socket, with a thread that listens."""

import contextlib
import select
import socket
import threading
import time
from collections.abc import Callable, Collection

from dyncov_ros.hop.address import HostPort
from dyncov_ros.hop.channel import Payload
from dyncov_ros.hop.ends import SILENCE_S, End, Peer, RobotEnd, StationEnd
from dyncov_ros.hop.session import MAX_DATAGRAM_BYTES, Key
from dyncov_ros.protocol.agent import Health, Severity

Deliver = Callable[[str, Payload], None]
_TICK_S = 0.1
_RECEIVE_BUFFER_BYTES = 2**22


class UdpHop:
    """Any thread may send. Nothing here waits for the network or the disk."""

    end: End

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._sockets: list[socket.socket] = []
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, deliver: Deliver, fail: Callable[[Exception], None]) -> None:
        """Both are called in the listening thread."""

        def run() -> None:
            try:
                self._listen(deliver)
            except Exception as error:
                fail(error)

        self._thread = threading.Thread(target=run, daemon=True)
        self._thread.start()

    def send(self, robot: str, payload: Payload) -> None:
        with self._lock:
            self.end.send(time.monotonic(), robot, payload)

    def health(self) -> Health:
        with self._lock:
            return self.end.health(time.monotonic())

    def close(self) -> None:
        self._closing.set()
        if self._thread:
            self._thread.join()
        for opened in self._sockets:
            opened.close()

    def _adopt(self, opened: socket.socket) -> socket.socket:
        opened.setblocking(False)
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        self._sockets.append(opened)
        return opened

    def _listen(self, deliver: Deliver) -> None:
        tick_at = 0.0
        while not self._closing.is_set():
            if (now := time.monotonic()) >= tick_at:
                tick_at = now + _TICK_S
                with self._lock:
                    self.end.tick(now)
            for ready in select.select(self._sockets, [], [], tick_at - now)[0]:
                try:
                    datagram, peer = ready.recvfrom(MAX_DATAGRAM_BYTES)
                except OSError:
                    continue
                with self._lock:
                    received = self.end.receive(time.monotonic(), datagram, peer)
                if received:
                    deliver(*received)


class StationSocket(UdpHop):
    def __init__(self, key: Key, address: HostPort, robots: Collection[str]) -> None:
        super().__init__()
        self._socket = self._adopt(address.listen())
        self.end = StationEnd(key, self._transmit, robots)

    def _transmit(self, datagram: bytes, peer: Peer) -> None:
        with contextlib.suppress(OSError):
            self._socket.sendto(datagram, peer)


class RobotSocket(UdpHop):
    """Its socket is bound to no address, so each datagram leaves from the one that it then has."""

    end: RobotEnd

    def __init__(self, key: Key, station: HostPort, name: str) -> None:
        super().__init__()
        self._route: tuple[socket.socket, Peer] | None = None
        self.end = RobotEnd(key, self._transmit, name, str(station), time.monotonic())
        threading.Thread(target=self._look_up, args=(station,), daemon=True).start()

    def _look_up(self, station: HostPort) -> None:
        """Again whenever the station is silent, since its name may have moved."""
        while not self._closing.is_set():
            if not self._route or self.health().level is not Severity.OK:
                try:
                    family, peer = station.resolve()
                    opened = next((s for s in self._sockets if s.family == family), None)
                    opened = opened or self._adopt(socket.socket(family, socket.SOCK_DGRAM))
                    self._route = opened, peer
                except OSError as error:
                    # An address that was found before is still worth trying.
                    if not self._route:
                        self.end.fault = f"its name cannot be looked up ({error.strerror})"
            self._closing.wait(SILENCE_S if self._route else 1.0)

    def _transmit(self, datagram: bytes, _: Peer) -> None:
        if self._route:
            opened, peer = self._route
            try:
                opened.sendto(datagram, peer)
                self.end.fault = ""
            except OSError as error:
                self.end.fault = f"this computer cannot send there ({error.strerror})"
