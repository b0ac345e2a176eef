"""Telling people what needs attention, once when it begins and once when it ends.

Each receiver has a queue and a thread of its own, so a slow one holds up nothing else. The queues
and what is open are saved, so a restart neither repeats an alert nor forgets its end.
"""

import json
import logging
import threading
import time
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from dyncov_ros.errors import InputError
from dyncov_ros.files import MEBIBYTE, read_bytes, write_json
from dyncov_ros.scenario.calendar import Calendar
from dyncov_ros.station.alert_receivers import DeliveryError, Receiver
from dyncov_ros.wording import counted

log = logging.getLogger(__name__)

FORMAT = 1
_MOST_WAITING = 1000
_MOST_LINES = 20
_LONGEST_TEXT = 500
_MAX_STATE_BYTES = 64 * MEBIBYTE


@dataclass(frozen=True)
class Pacing:
    """In seconds of the wall clock."""

    # An alert has ended once it has stayed away this long, so that a flicker is one alert.
    settle_s: float = 5.0
    # What happens this soon after a message is gathered into the next.
    gather_s: float = 5.0
    # The waits between tries, after the last of which an alert is given up: about half an hour.
    retries_s: tuple[float, ...] = (2, 5, 10, 20, 40, 60, 120, 300, 300, 300, 300, 300)


@dataclass(frozen=True)
class Notice:
    """That the alert `id` began or ended. `key` stays the same when it has to be sent again."""

    key: str
    id: str
    state: str
    time: str
    title: str
    detail: str = ""


@dataclass
class _Queue:
    receiver: Receiver
    # Each notice with the number of its failed tries.
    waiting: dict[Notice, int] = field(default_factory=dict)
    given_up: int = 0
    failure: str = ""


class AlertSender:
    """Call `update` with all that needs attention, as often as you like. It never blocks."""

    def __init__(
        self,
        receivers: Sequence[Receiver],
        calendar: Calendar,
        state_path: Path | None = None,
        pacing: Pacing | None = None,
    ) -> None:
        self._calendar, self._path, self._pacing = calendar, state_path, pacing or Pacing()
        self._queues = [_Queue(receiver) for receiver in receivers]
        self._open: dict[str, Notice] = {}
        self._absent_since_s: dict[str, float] = {}
        self._changed, self._saving = threading.Condition(), threading.Lock()
        self._is_saved, self._is_closed, self._save_failure = True, False, ""
        if state_path and state_path.exists():
            self._restore(state_path)
        threading.Thread(target=self._keep_saved, daemon=True).start()
        for queue in self._queues:
            threading.Thread(target=self._deliver, args=(queue,), daemon=True).start()

    @property
    def failure(self) -> str:
        """Why alerts do not get through at present; empty if they do."""
        causes = [self._save_failure, *(queue.failure for queue in self._queues)]
        return "; ".join(filter(None, causes))

    def update(
        self, now_s: float, alerts: Mapping[str, tuple[str, str]], is_complete: bool = True
    ) -> None:
        """`alerts` has a title and a detail by id. Unless it `is_complete`, none ends."""
        stamp = self._calendar.local(now_s).isoformat(timespec="seconds")
        clock_s, notices = time.monotonic(), []
        with self._changed:
            for name, texts in alerts.items():
                if name not in self._open:
                    title, detail = (" ".join(text.split())[:_LONGEST_TEXT] for text in texts)
                    self._open[name] = Notice(uuid.uuid4().hex, name, "began", stamp, title, detail)
                    notices.append(self._open[name])
            absent = [name for name in self._open if is_complete and name not in alerts]
            self._absent_since_s = {n: self._absent_since_s.get(n, clock_s) for n in absent}
            for name in absent:
                if clock_s - self._absent_since_s[name] >= self._pacing.settle_s:
                    began = self._open.pop(name)
                    ended = replace(began, key=uuid.uuid4().hex, state="ended", time=stamp)
                    notices.append(replace(ended, detail=f"It began at {_clock(began)}."))
            if notices:
                for queue in self._queues:
                    queue.waiting |= dict.fromkeys(notices, 0)
                    for oldest in list(queue.waiting)[:-_MOST_WAITING]:
                        del queue.waiting[oldest]
                        queue.given_up += 1
                self._note_change()

    def close(self, patience_s: float = 2.0) -> None:
        """Give receivers that work a moment to finish. The rest is sent after the next start."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
            self._changed.wait_for(
                lambda: all(queue.failure or not queue.waiting for queue in self._queues),
                patience_s,
            )
        self._save()

    def _note_change(self) -> None:
        self._is_saved = False
        self._changed.notify_all()

    def _deliver(self, queue: _Queue) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: queue.waiting or self._is_closed)
                if self._is_closed and (queue.failure or not queue.waiting):
                    return
                notices, given_up = list(queue.waiting), queue.given_up
            self._save()
            try:
                queue.receiver.send(_document(notices, given_up))
                failure = ""
            except DeliveryError as error:
                failure = f"{queue.receiver.name}: {error}"
            if failure and not queue.failure:
                log.warning("alerts do not reach %s", failure)
            with self._changed:
                queue.failure = failure
                queue.given_up -= 0 if failure else given_up
                pause_s = self._book(queue, notices)
                self._note_change()
                self._changed.wait_for(lambda: self._is_closed, pause_s)

    def _book(self, queue: _Queue, tried: list[Notice]) -> float:
        """Take the outcome of a try into the queue, and return how long to wait until the next."""
        retries_s = self._pacing.retries_s
        for notice in (each for each in tried if each in queue.waiting):
            queue.waiting[notice] += 1
            if not queue.failure or queue.waiting[notice] > len(retries_s):
                del queue.waiting[notice]
                queue.given_up += bool(queue.failure)
        tries = max(queue.waiting.values(), default=0)
        return retries_s[min(tries, len(retries_s)) - 1] if tries else self._pacing.gather_s

    def _keep_saved(self) -> None:
        while not self._is_closed:
            with self._changed:
                self._changed.wait_for(lambda: not self._is_saved or self._is_closed)
            self._save()

    def _save(self) -> None:
        with self._saving:
            with self._changed:
                was_saved, self._is_saved = self._is_saved, True
                if was_saved or self._path is None:
                    return
                opened = list(self._open.values())
                queues = [(dict(queue.waiting), queue.given_up) for queue in self._queues]
            state = {
                "format": FORMAT,
                "open": list(map(asdict, opened)),
                "queues": [
                    {
                        "waiting": [[asdict(each), n] for each, n in waiting.items()],
                        "given_up": lost,
                    }
                    for waiting, lost in queues
                ],
            }
            try:
                write_json(self._path, state)
                self._save_failure = ""
            except InputError as error:
                self._save_failure = str(error)

    def _restore(self, path: Path) -> None:
        """Queues go by the order of the addresses, so that nothing of a secret is stored."""
        try:
            state = json.loads(read_bytes(path, _MAX_STATE_BYTES))
            if state["format"] != FORMAT:
                raise ValueError(
                    f"it has format {state['format']}, and this version reads {FORMAT}"
                )
            self._open = {each["id"]: _notice(each) for each in state["open"]}
            for queue, saved in zip(self._queues, state["queues"], strict=False):
                queue.waiting = {_notice(each): int(tries) for each, tries in saved["waiting"]}
                queue.given_up = int(saved["given_up"])
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            # Better an alert twice than none at all.
            log.warning("%s: cannot be read (%s), so open alerts are sent again", path, error)


def _notice(saved: dict[str, Any]) -> Notice:
    return Notice(**{name: str(value) for name, value in saved.items()})


def _clock(notice: Notice) -> str:
    return notice.time[:16].replace("T", " ")


def _document(notices: list[Notice], given_up: int) -> dict[str, Any]:
    """One message for all that waits. Chat services show `text`, and programs read `alerts`."""
    headlines = [f"{'Over: ' * (each.state == 'ended')}{each.title}" for each in notices]
    lines = [
        f"{_clock(each)} {headline.rstrip('.')}. {each.detail}".strip()
        for each, headline in zip(notices[:_MOST_LINES], headlines, strict=False)
    ]
    if len(notices) > _MOST_LINES:
        lines.append(f"And {len(notices) - _MOST_LINES:,} more; see the live page.")
    if given_up:
        lines.append(f"{counted(given_up, 'earlier alert')} could not be delivered.")
    more = f" (and {len(notices) - 1:,} more)" if len(notices) > 1 else ""
    return {
        "format": FORMAT,
        "title": f"dyncov: {headlines[0]}{more}",
        "text": "\n".join(lines),
        "alerts": list(map(asdict, notices)),
        "undelivered": given_up,
    }
