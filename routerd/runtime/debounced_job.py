"""When a scheme plans from flooded traffic: it waits for the LSAs to settle, then computes off the event loop."""

from collections.abc import Callable
from math import inf
from typing import Generic, TypeVar

from routerd.model.budget import Budget
from routerd.model.throttle import Throttle
from routerd.runtime.scheme import Host

T = TypeVar("T")


class DebouncedJob(Generic[T]):
    """Runs one job at a time. A change of traffic reaches the database over a sample interval or two, router by
    router, and a plan for half of it would only have to be undone."""

    def __init__(
        self,
        host: Host,
        prepare: Callable[[], Callable[[Budget], T] | None],
        conclude: Callable[[T | Exception], None],
        seconds: Callable[[], float],
    ) -> None:
        """`prepare` gives the job, or None if there is nothing to do. `conclude` gets its answer, unless the topology
        has changed meanwhile."""
        self._host, self._prepare, self._conclude, self._seconds = host, prepare, conclude, seconds
        self._pause = host.config.timers.sample / 2
        self._throttle = Throttle(self._pause, patience=4)
        self._traffic_serial = -1
        self._alarm = inf
        self._busy = False

    def request(self) -> None:
        if self._host.calm:
            self._throttle.touch(self._host.now)
        else:  # or its patience would run out during the hold, and the job start on half of the news
            self._throttle.postpone(self._host.now + self._pause)
        self._poll()

    def notice_traffic(self) -> None:
        if self._traffic_serial != self._host.traffic_serial:
            self._traffic_serial = self._host.traffic_serial
            self.request()

    def _ring(self) -> None:
        self._alarm = inf
        self._poll()

    def _poll(self) -> None:
        host = self._host
        if self._busy:
            return
        if host.calm and self._throttle.take(host.now):
            self._start()
            return
        due = self._throttle.deadline if host.calm else host.now + self._pause
        if due < self._alarm:
            self._alarm = due
            host.call_at(due, self._ring)

    def _start(self) -> None:
        topology = self._host.plan.topology

        def finish(answer: T | Exception) -> None:
            self._busy = False
            if topology == self._host.plan.topology:
                self._conclude(answer)
                self._poll()
            else:
                self.request()

        if job := self._prepare():
            self._busy = True
            self._host.compute(job, self._seconds(), finish)
