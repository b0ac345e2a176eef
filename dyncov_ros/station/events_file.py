"""events.csv: what the robots did, a row at a time."""

import csv
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from dyncov_ros.errors import InputError
from dyncov_ros.files import write_atomically
from dyncov_ros.protocol.messages import NO_BATTERY, Event

EVENTS_HEADER = "time_s,robot,event,place,x,y,battery_wh\n"


def spreadsheet_text(name: str) -> str:
    """A name that a spreadsheet would take for a formula gets the apostrophe that marks text."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def event_rows(robot: str, events: Iterable[Event]) -> str:
    """Lines of events.csv."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        (
            f"{event.time_s:.3f}",
            robot,
            event.event,
            spreadsheet_text(event.place),
            f"{round(event.x, 3) + 0:.3f}",
            f"{round(event.y, 3) + 0:.3f}",
            "" if event.battery_wh == NO_BATTERY else f"{event.battery_wh:.4f}",
        )
        for event in events
    )
    return text.getvalue()


class EventsFile:
    """An events.csv that is written as the events come. It is created by the first write."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: io.TextIOBase | None = None

    def write(self, robot: str = "", *events: Event) -> None:
        with writing(self._path):
            if self._file is None:
                write_atomically(self._path, EVENTS_HEADER)
                self._file = self._path.open("a", encoding="utf-8", newline="")
            self._file.write(event_rows(robot, events))

    def close(self) -> None:
        if self._file:
            with writing(self._path):
                self._file.close()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from error
