"""The results that wait on a robot until the station holds all of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from dyncov_ros.protocol.results import Parcel, Uploads

# The carrier is told of this many parcels at a time.
_LISTED = 16


@dataclass(frozen=True)
class Waiting:
    """A result whose log entry is number `entry`, and of which `parcels` have yet to arrive.

    That of work which `failed` is no visit's, and is not announced when it has arrived.
    """

    poi: str
    due_s: float
    entry: int
    parcels: tuple[Parcel, ...] = ()
    failed: bool = False


@dataclass
class Outbox:
    """`waiting` is in the order of the visits."""

    waiting: list[Waiting] = field(default_factory=list)

    @property
    def size_bytes(self) -> int:
        return sum(parcel.size_bytes for parcel in self.parcels())

    def parcels(self) -> Iterator[Parcel]:
        return (parcel for each in self.waiting for parcel in each.parcels)

    def uploads(self) -> Uploads:
        """The earliest deadline first."""
        loaded = sorted((each for each in self.waiting if each.parcels), key=lambda e: e.due_s)
        return Uploads(tuple(p for each in loaded[:_LISTED] for p in each.parcels)[:_LISTED])

    def is_due_by(self, time_s: float) -> bool:
        return any(each.parcels and each.due_s <= time_s for each in self.waiting)

    def release(self, name: str) -> bool:
        """The station has this parcel. Returns whether it was still waiting."""
        for index, each in enumerate(self.waiting):
            if any(parcel.name == name for parcel in each.parcels):
                left = tuple(parcel for parcel in each.parcels if parcel.name != name)
                self.waiting[index] = replace(each, parcels=left)
                return True
        return False

    def write_off(self, is_lost: Callable[[Parcel], bool]) -> None:
        """Send an empty parcel for each file that is gone, from which the station learns of it."""
        for index, each in enumerate(self.waiting):
            parcels = (Parcel(p.name, 0) if p.sha256 and is_lost(p) else p for p in each.parcels)
            self.waiting[index] = replace(each, parcels=tuple(parcels))

    def take_arrived(self, oldest_entry: int) -> list[str]:
        """The POIs of the visits that the station now holds whole, in their order for each POI."""
        arrived, left, held_up = [], [], set()
        for each in self.waiting:
            if each.parcels or each.entry >= oldest_entry or each.poi in held_up:
                left.append(each)
                held_up.update([] if each.failed else [each.poi])
            elif not each.failed:
                arrived.append(each.poi)
        self.waiting = left
        return arrived
