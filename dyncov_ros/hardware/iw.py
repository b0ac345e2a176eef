"""A Linux Wi-Fi interface, through the `iw` program."""

import contextlib
import math
import os
import re
import shutil
import subprocess
from pathlib import Path

from dyncov_ros.errors import DyncovError, InputError

_TIMEOUT_S = 2.0
_LEVELS_TRIED = 6
_CAP_NET_ADMIN = 12
# Anchored, so that `signal avg` and `beacon signal avg` do not match.
_SIGNAL = re.compile(r"^\s*signal:\s*(-?\d+)", re.MULTILINE)
_PEER = re.compile(r"^Station\s+(\S+)", re.MULTILINE)
_TX_POWER = re.compile(r"^\s*txpower\s+(-?\d+(?:\.\d+)?)", re.MULTILINE)


class RadioError(DyncovError):
    """The radio did not do what was asked."""


class _RefusedValueError(RadioError):
    """The driver does not take this value, though it may take another."""


def find_iw() -> str | None:
    # Debian keeps it in sbin, which is not on a user's PATH.
    return shutil.which("iw") or shutil.which("iw", path=os.pathsep.join(["/usr/sbin", "/sbin"]))


def wireless_interfaces() -> list[str]:
    return sorted(path.parent.name for path in Path("/sys/class/net").glob("*/phy80211"))


def may_set_power(program: str) -> bool:
    """Whether `program`, started from here, has CAP_NET_ADMIN: inherited, or set on its file."""
    granted = 0
    with contextlib.suppress(OSError):
        status = Path("/proc/self/status").read_text()
        inherited = re.search(rf"^{'CapAmb' if os.geteuid() else 'CapEff'}:\s*(\w+)", status, re.M)
        granted = int(inherited[1], 16) if inherited else 0
        # The second word of the attribute holds the permitted capabilities.
        granted |= int.from_bytes(os.getxattr(program, "security.capability")[4:8], "little")
    return bool(granted >> _CAP_NET_ADMIN & 1)


class IwRadio:
    """`peer` is the station's MAC address, needed where the interface has several peers."""

    def __init__(self, interface: str, peer: str = "") -> None:
        if not re.fullmatch(r"\w[\w.-]{0,14}", interface):
            raise InputError(f"interface: {interface!r} is not the name of a network interface")
        program = find_iw()
        if program is None:
            raise DyncovError("the iw radio needs the iw program: install iw")
        self._program, self._interface, self._peer = program, interface, peer.lower()

    def read_rssi_dbm(self) -> float | None:
        """The level of the station's signal; None while there is no link."""
        if not self._peer and (found := _SIGNAL.search(self._run("link"))):
            return float(found[1])
        # In ad-hoc and mesh mode only the list of peers has a signal.
        _, *parts = _PEER.split(self._run("station", "dump"))
        blocks = dict(zip((mac.lower() for mac in parts[::2]), parts[1::2], strict=True))
        if not self._peer and len(blocks) > 1:
            raise RadioError(f"{self._interface} has {len(blocks)} peers: set the parameter peer")
        found = _SIGNAL.search(blocks.get(self._peer or next(iter(blocks), ""), ""))
        return float(found[1]) if found else None

    def set_power(self, power_w: float) -> float:
        """Set the lowest whole dBm, from 0 up, that gives `power_w` and that the driver takes.

        Returns the level in dBm. Raises RadioError if the driver refuses or ignores it.
        """
        wanted = math.ceil(10 * math.log10(max(power_w, 1e-3) * 1e3) - 1e-6)
        for level in range(wanted, wanted + _LEVELS_TRIED):
            try:
                self._run("set", "txpower", "fixed", str(100 * level))
            except _RefusedValueError:
                continue
            actual = self._power_dbm()
            if actual is None or wanted <= actual < wanted + _LEVELS_TRIED:
                return level if actual is None else actual
            if actual > wanted:
                break
        actual = self._power_dbm()
        stays = "" if actual is None else f", and stays at {actual:g} dBm"
        raise RadioError(f"the driver of {self._interface} does not take {wanted} dBm{stays}")

    def release(self) -> None:
        """Give the choice of power back to the driver."""
        self._run("set", "txpower", "auto")

    def _power_dbm(self) -> float | None:
        found = _TX_POWER.search(self._run("info"))
        return float(found[1]) if found else None

    def _run(self, *words: str) -> str:
        command = [self._program, "dev", self._interface, *words]
        shown = " ".join(["iw", *command[1:]])
        try:
            done = subprocess.run(
                command, capture_output=True, text=True, errors="replace", timeout=_TIMEOUT_S
            )
        except subprocess.TimeoutExpired as error:
            raise RadioError(f"{shown}: no answer in {_TIMEOUT_S:g} s") from error
        except OSError as error:
            raise RadioError(f"{shown}: {error.strerror}") from error
        if not done.returncode:
            return done.stdout
        cause = done.stderr.strip() or f"exit status {done.returncode}"
        # iw ends its message with the kernel's error number, which no locale translates.
        if cause.endswith("(-1)"):
            cause += f"; allow it with: sudo setcap cap_net_admin+ep {self._program}"
        raise (_RefusedValueError if cause.endswith("(-22)") else RadioError)(f"{shown}: {cause}")
