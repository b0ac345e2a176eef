"""Calling an action server that may be absent, inactive, or restarted under a goal."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import Any

from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient
from rclpy.task import Future

from dyncov_ros.nodes.agent_node import AgentNode

_POLL_S = 0.05
_LOOK_FOR_RESTART_S = 0.5
_ANSWER_WAIT_S = 5.0
_CANCEL_WAIT_S = 2.0
# A server that we have just found may not have found us yet. It would take the goal, and its
# answer would be lost.
_DISCOVERY_S = 0.4


class Outcome(Enum):
    """How a goal ended. The value completes a sentence that begins with the action's name."""

    SUCCEEDED = "succeeded"
    ABORTED = "aborted the goal"
    CANCELLED = "was told by someone else to cancel the goal"
    REJECTED = "rejects the goal"
    ABSENT = "has no server"
    LOST = "has lost the goal"


_OUTCOMES = {
    GoalStatus.STATUS_SUCCEEDED: Outcome.SUCCEEDED,
    GoalStatus.STATUS_ABORTED: Outcome.ABORTED,
    GoalStatus.STATUS_CANCELED: Outcome.CANCELLED,
}


@dataclass(eq=False)
class _Call:
    goal: Any
    ended: Callable[[Outcome, Any], None]
    # When it is given up, unless the server is heard from before.
    due_s: float
    servers: frozenset[bytes] = frozenset()
    handle: Any = None
    cancelled: bool = False
    over: bool = False


class ActionCaller:
    """Has one goal at a time, and reports the end of each that was not withdrawn.

    A killed server tells nobody, and DDS takes it for alive for many seconds. So a goal is lost
    when another server appears, or when feedback that had begun stays away for `silence_s`.

    The action client is used only from the callback thread: it loses answers that overtake the
    call that asked for them.
    """

    def __init__(
        self, node: AgentNode[Any], kind: Any, name: str, silence_s: float = math.inf
    ) -> None:
        self.name = node.resolve_topic_name(name)
        self._node, self._silence_s = node, silence_s
        self._client = ActionClient(node, kind, name)
        self._wanted: _Call | None = None
        self._sent: _Call | None = None
        self._at_rest = threading.Event()
        self._found_at = math.inf
        node.every(_POLL_S, self._reconcile)
        node.every(_LOOK_FOR_RESTART_S, self._look_for_restart)

    def call(self, goal: Any, ended: Callable[[Outcome, Any], None]) -> None:
        """Withdraw the present goal for this one. `ended` gets the result, if there is one."""
        self._wanted = _Call(goal, ended, self._now() + _ANSWER_WAIT_S)

    def cancel(self) -> None:
        self._wanted = None

    @property
    def is_busy(self) -> bool:
        """Whether the server still has a goal of ours, even one that was withdrawn."""
        return self._sent is not None

    def cancel_and_wait(self) -> None:
        self.cancel()
        self._at_rest.clear()
        self._at_rest.wait(_CANCEL_WAIT_S)

    def _now(self) -> float:
        # On the node's clock, since a server falls silent while a simulation is paused.
        return float(self._node.get_clock().now().nanoseconds * 1e-9)

    def _reconcile(self) -> None:
        now, wanted, sent = self._now(), self._wanted, self._sent
        is_there = self._client.server_is_ready()
        self._found_at = min(self._found_at, time.monotonic()) if is_there else math.inf
        if sent:
            # Nav2 aborts a new goal that arrives while it cancels the old one, so that waits.
            if sent is not wanted and sent.handle and not sent.cancelled:
                self._cancel(sent)
                sent.due_s = now + _CANCEL_WAIT_S
            if now > sent.due_s:
                self._end(sent, Outcome.LOST)
        elif not wanted or wanted.over:
            self._at_rest.set()
        elif time.monotonic() >= self._found_at + _DISCOVERY_S:
            self._sent, wanted.due_s, wanted.servers = wanted, now + _ANSWER_WAIT_S, self._servers()
            answer = self._client.send_goal_async(wanted.goal, partial(self._on_feedback, wanted))
            answer.add_done_callback(partial(self._on_answer, wanted))
        elif now > wanted.due_s and not is_there:
            self._end(wanted, Outcome.ABSENT)

    def _look_for_restart(self) -> None:
        if sent := self._sent:
            servers = self._servers()
            if sent.servers and (not servers or servers - sent.servers):
                self._end(sent, Outcome.LOST)
            sent.servers = servers

    def _servers(self) -> frozenset[bytes]:
        publishers = self._node.get_publishers_info_by_topic(f"{self.name}/_action/status")
        return frozenset(bytes(publisher.endpoint_gid) for publisher in publishers)

    def _on_answer(self, call: _Call, answer: Future) -> None:
        handle = answer.result()
        if handle is None or not handle.accepted:
            self._end(call, Outcome.REJECTED)
            return
        call.handle, call.due_s = handle, math.inf
        if call.over:
            self._cancel(call)
        handle.get_result_async().add_done_callback(partial(self._on_result, call))

    def _on_feedback(self, call: _Call, _: Any) -> None:
        if not call.cancelled:
            call.due_s = self._now() + self._silence_s

    def _on_result(self, call: _Call, answer: Future) -> None:
        call.handle = None
        response = answer.result()
        self._end(call, _OUTCOMES.get(response.status, Outcome.LOST), response.result)

    def _cancel(self, call: _Call) -> None:
        call.cancelled = True
        call.handle.cancel_goal_async()

    def _end(self, call: _Call, outcome: Outcome, result: Any = None) -> None:
        if call.over:
            return
        call.over, self._sent = True, None
        if call.handle and not call.cancelled:
            # The server may only be slow, and must not drive on unwatched.
            self._cancel(call)
        if call is self._wanted:
            call.ended(outcome, result)


def error_of(result: Any, *kinds: Any) -> str:
    """What a result of Nav2 says of its failure. Humble's says nothing, and Jazzy's has a code.

    The code is named by the constants of the results of `kinds`.
    """
    code, message = getattr(result, "error_code", 0), getattr(result, "error_msg", "")
    if not code:
        return message
    names = (
        name.lower().replace("_", " ")
        for kind in kinds
        for name in dir(type(kind.Result))
        if name.isupper() and getattr(kind.Result, name) == code
    )
    return f"{message or next(names, 'error')} (code {code})"
