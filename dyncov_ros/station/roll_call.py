"""Which robots have broken their promise to call, and whether the fault is theirs."""

import math
from collections.abc import Callable, Mapping

from dyncov_ros.station.contact import Contact

# A call that is on time may need this long to get through.
_CALL_S = 8.0


class RollCall:
    """Sets `overdue` of the contacts. `summon(robot)` asks a robot to call.

    A robot is lost only if the station can hear: another has been heard since it was due. While
    all are silent `since_s`, nobody is, as new orders would only unsettle the fleet afterwards.
    """

    def __init__(
        self, contacts: Mapping[str, Contact], periods: float, summon: Callable[[str], None]
    ) -> None:
        self._contacts, self._periods, self._summon = contacts, periods, summon
        self._listening_since_s: float | None = None
        self._asked_for: str | None = None
        self.since_s: float | None = None
        self.wake_at = math.inf

    def hear(self, now: float) -> None:
        self._asked_for = None
        if self.since_s is not None:
            self.since_s, self._listening_since_s = None, now

    def call(self, now: float) -> list[str]:
        """The robots that have just become overdue."""
        if self._listening_since_s is None:
            self._listening_since_s = now
        self.wake_at, lost = math.inf, []
        present = {name: each for name, each in self._contacts.items() if not each.overdue}
        for name, contact in present.items() if self.since_s is None else ():
            due_s = self._due_s(contact)
            lost_s = max(due_s, self._from_s(contact) + self._periods * contact.promised_s)
            if now < lost_s:
                self.wake_at = min(self.wake_at, lost_s)
                continue
            others = {n: c for n, c in present.items() if c is not contact and not c.overdue}
            if not others or any((c.last_heard_s or 0.0) > due_s for c in others.values()):
                contact.overdue = True
                lost.append(name)
            elif now < (all_due_s := max(map(self._due_s, others.values()))):
                self.wake_at = min(self.wake_at, all_due_s)
                if self._asked_for is None:
                    self._asked_for = name
                    for other in others:
                        self._summon(other)
            else:
                words_s = (each.last_heard_s or 0.0 for each in self._contacts.values())
                self.since_s, self.wake_at = max(self._listening_since_s, *words_s), math.inf
                break
        return lost

    def _from_s(self, contact: Contact) -> float:
        """A robot could not be heard while the station was down, or deaf."""
        return max(contact.last_heard_s or 0.0, self._listening_since_s or 0.0)

    def _due_s(self, contact: Contact) -> float:
        return self._from_s(contact) + contact.promised_s + _CALL_S
