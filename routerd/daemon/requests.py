"""What the control socket answers."""

from typing import Any

from routerd.actions import Route
from routerd.daemon.control import ControlError, Request
from routerd.inspection import TOPICS, show
from routerd.linux.kernel import Kernel
from routerd.router import Router


def answer(router: Router, kernel: Kernel, request: Request) -> dict[str, Any]:
    if request.rate_scale is not None:
        kernel.meters.rate_scale = request.rate_scale
        if request.show is None:
            return {}
    if request.show not in TOPICS:
        raise ControlError(f"unknown topic {request.show!r}; choose from {', '.join(TOPICS)}")
    return show(router, request.show)
