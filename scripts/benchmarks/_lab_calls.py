"""Makes every call of `Lab` once, and prints the seconds of each as JSON. Arguments: NETWORK EDITED sim|mininet."""

import asyncio
import inspect
import json
import sys
import time
from collections.abc import Callable
from functools import partial

from lab import Lab


async def time_calls(network: str, edited: str, sim: bool) -> dict[str, float]:
    seconds: dict[str, float] = {}

    async def timed(name: str, call: Callable[[], object]) -> None:
        began = time.monotonic()
        if inspect.isawaitable(answer := call()):
            await answer
        seconds[name] = time.monotonic() - began

    began = time.monotonic()
    async with Lab(network, sim=sim) as lab:
        seconds["open"] = time.monotonic() - began
        for name in ("routers", "links", "now", "asleep", "delivers", "violations", "faults", "notices"):
            await timed(name, partial(getattr, lab, name))
        for name, *arguments in _calls(lab, edited):
            await timed(name, partial(getattr(lab, name), *arguments))
        ends = lab.links[0]
        await timed("set_interface", partial(lab.set_interface, *ends, up=True))
        await lab.until(lambda: lab.delivers)
        began = time.monotonic()
    return seconds | {"close": time.monotonic() - began}


def _calls(lab: Lab, edited: str) -> list[tuple]:
    """Each fault is undone at once."""
    ends, near, far = lab.links[0], lab.links[0][0], lab.routers[-1]
    return [
        *[("graph",), ("address", far), ("host_address", far), ("paths", near, far), ("events",)],
        *[("show", near, "routes"), ("rate_scale",), ("wait", 0), ("until", lambda: True)],
        *[("exec", near, "true")] * (lab.backend == "mininet"),
        *[("offer", "gravity:0.1"), ("measure", 0.1), ("drain",), ("apply", edited), ("set_weight", *ends, 20)],
        *[("cut", *ends), ("mute", *ends), ("one_way", *ends), ("lossy", *ends, 0.1), ("restore", *ends)],
        *[("cut_group", "duct"), ("restore_group", "duct"), ("cut_card", near, "left"), ("restore_card", near, "left")],
        *[("exit_down", "r0"), ("exit_up", "r0"), ("lose_control_packets", 0)],
        *[("kill", far), ("start", far), ("stop", far), ("power_off", far), ("power_on", far)],
    ]


if __name__ == "__main__":
    print(json.dumps(asyncio.run(time_calls(sys.argv[1], sys.argv[2], sim=sys.argv[3] == "sim"))))
