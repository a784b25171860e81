"""How long routers may take to recover from a fault that comes alone. `Timers.recovery` is for all others."""

from routerd.model.config import Timers

_SEEN_AT_ONCE = {
    *("cut", "cut_group", "cut_card", "down", "exit_down", "power_off"),
    *("restore", "restore_group", "restore_card", "up", "exit_up"),
}
"""The carrier tells of these, or else the next hello does."""
_SEEN_AFTER_DEAD = {"mute", "one_way", "kill", "stop", "start", "power_on"}
"""A daemon that stops, or starts with its clock set back, takes as long as one that falls silent."""


def lone_window(action: str, timers: Timers) -> float:
    """No link that is woken can turn out to be broken, so one round of waking is enough."""
    if timers.igp:
        return timers.recovery  # FRR has timers of its own
    if action in _SEEN_AT_ONCE:
        return timers.recovery - 2 * timers.dead - timers.wake
    if action in _SEEN_AFTER_DEAD:
        return timers.recovery - timers.dead - timers.wake
    return timers.recovery
