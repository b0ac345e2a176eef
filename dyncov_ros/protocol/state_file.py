"""Keeping an agent's state across restarts."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from dyncov_ros.errors import InputError
from dyncov_ros.files import remove_drafts, write_json
from dyncov_ros.protocol.agent import Agent
from dyncov_ros.protocol.clock import ForwardClock
from dyncov_ros.protocol.documents import from_document

FORMAT = 2
_FORMATS_READ = (1, 2)
_CLOCK_FIELDS = ("latest_s", "offset_s", "boot", "booted_s", "stepped_s")


def snapshot_state(path: Path, agent: Agent, clock: ForwardClock) -> Callable[[], None]:
    """Take the agent's state now, and return the job that writes it, for any thread to run.

    Jobs must run in order. One that a later job has overtaken may be left out.
    """
    timing = {name: getattr(clock, name) for name in _CLOCK_FIELDS}
    agent.unsaved = False
    return partial(_write, path, timing, agent.state())


def save_state(path: Path, agent: Agent, clock: ForwardClock) -> None:
    snapshot_state(path, agent, clock)()


def load_state(path: Path, agent: Agent) -> ForwardClock:
    """Restore `agent` from `path`, if that exists, and return the clock to carry on with."""
    remove_drafts(path)
    if not path.exists():
        return ForwardClock(agent.resumes_s)
    try:
        document = json.loads(path.read_bytes())
        if document["format"] not in _FORMATS_READ:
            known = f"this version reads up to {FORMAT}"
            raise ValueError(f"it has format {document['format']}, and {known}")
        state = document["state"]
        if names := document.get("parts"):
            state["parts"] = {name: json.loads(_part(path, name).read_bytes()) for name in names}
        agent.restore(state)
        clock: ForwardClock = from_document(ForwardClock, document["clock"])
        clock.latest_s = max(clock.latest_s, agent.resumes_s)
        return clock
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        advice = "Move the file away to start afresh."
        raise InputError(f"{path}: cannot take up the saved state: {cause}. {advice}") from error


def _write(path: Path, timing: dict[str, Any], state: dict[str, Any]) -> None:
    """New parts first and old ones last, so that a kill leaves every part that the file names."""
    parts = {_part(path, name): part for name, part in state.get("parts", {}).items()}
    stored = set(path.parent.glob(_part(path, "*").name))
    for target in parts.keys() - stored:
        write_json(target, parts[target])
    rest = {key: value for key, value in state.items() if key != "parts"}
    names = list(state.get("parts", ()))
    write_json(path, {"format": FORMAT, "clock": timing, "state": rest, "parts": names})
    for stale in stored - parts.keys():
        stale.unlink(missing_ok=True)


def _part(path: Path, name: str) -> Path:
    return path.with_suffix(f".part-{name}.json")
