"""The log's account of a scheme's messages: each one at debug level, and any that is dropped."""

from collections import Counter
from collections.abc import Callable
from math import inf
from typing import Any

from routerd.model.actions import Level
from routerd.model.config import Port
from routerd.model.outbox import Outbox
from routerd.protocol.fields import by_name, is_record
from routerd.protocol.speaker import Speaker

_REPEAT_AFTER = 5.0
"""Seconds. In between, drops for the same reason are counted, and logged at debug level."""


class MessageLog:
    def __init__(self, outbox: Outbox, speaker: Speaker) -> None:
        self._outbox, self._speaker = outbox, speaker
        self._drops: Counter[str] = Counter()
        self._told_at: dict[str, float] = {}

    def trace(self, event: str, port: Port, message: object, explain: Callable[[Any], object]) -> None:
        """A list of messages, which a scheme sends to save datagrams, gets a line for each."""
        if not self._outbox.is_debugging:
            return
        batch = message if isinstance(message, list) and message and all(map(is_record, message)) else [message]
        for each in batch:
            try:
                fields = by_name(explain(each))
            except Exception:  # The level of the log must not decide whether a scheme crashes.
                fields = by_name(each)
            self._outbox.log("debug", event, **self._place(port), type=type(each).__name__, message=fields)

    def drop(self, level: Level, port: Port, reason: str, now: float, detail: str = "") -> None:
        self._drops[reason] += 1
        if now >= self._told_at.get(reason, -inf) + _REPEAT_AFTER:
            self._told_at[reason] = now
        else:
            level = "debug"
        text = f"{reason}: {detail}" if detail else reason
        self._outbox.log(level, "scheme.dropped", **self._place(port), count=self._drops[reason], reason=text)

    def _place(self, port: Port) -> dict[str, str | None]:
        speaker = self._speaker
        neighbor = speaker.database.name(speaker.neighbors[port].router)
        return {"neighbor": neighbor, "interface": speaker.config.interfaces[port].name}
