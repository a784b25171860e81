"""The driver between a scripted router and a kernel that only takes notes."""

import math
import threading

from routerd.daemon.driver import Driver, Inbox
from routerd.daemon.systemd import Notifier
from routerd.model.actions import Compute, Exit, Log, Send, SetPower, SetRoute
from routerd.model.config import Timers
from routerd.model.events import Computed, Received, Stop


class Notes(list):
    has_news = False
    probes = None

    def on_news(self, wake):
        pass

    def sweep(self):
        pass

    async def set_route(self, action):
        self.append(action.prefix)

    async def send(self, action):
        self.append("send")

    async def flush(self):
        self.append("flush")

    async def set_power(self, action):
        self.append("power")


class Scripted:
    """Answers each poll with `script(events since the last)`."""

    ends_paths = routes_ipv6 = False

    def __init__(self, script):
        self.deadline, self._script, self._events = 0.0, script, []

    def handle(self, event, now):
        self._events.append(event)

    def poll(self, now):
        self.deadline = math.inf
        events, self._events = self._events, []
        return self._script(events)


def drive(script, timers=None):
    kernel, inbox = Notes(), Inbox()
    return Driver(Scripted(script), timers or Timers(), kernel, inbox, lambda _: None, Notifier({})), kernel, inbox


async def test_routes_are_in_the_kernel_before_whatever_follows_them():
    actions = [SetRoute("a", None), Log("info", "x.y", {}), SetRoute("b", None), Send(0, b"")]
    actions += [SetRoute("c", None), SetPower(0, False), Send(0, b""), Exit(), SetRoute("d", None)]
    driver, kernel, _ = drive(lambda _: actions)
    await driver.run()
    assert kernel == ["a", "b", "flush", "send", "c", "flush", "send", "d", "flush", "power"]


async def test_all_waiting_events_come_before_one_poll():
    polls, events = [], [Received(0, b"1"), Received(1, b"2")]
    driver, _, inbox = drive(lambda seen: polls.append(seen) or [Exit()])
    for event in events:
        inbox.put(event)
    await driver.run()
    assert polls == [events]


async def test_jobs_answer_with_their_result_or_error_and_a_stuck_one_holds_nothing_up():
    release, answers = threading.Event(), {}
    jobs = [Compute(1, lambda _: release.wait(), 5), Compute(2, lambda budget: budget.timed, 5)]
    jobs.append(Compute(3, lambda _: 1 / 0, 5))

    def script(events):
        answers.update({event.ticket: event for event in events})
        started, jobs[:] = jobs[:], []
        return [Exit()] if len(answers) == 2 else started

    await drive(script)[0].run()
    release.set()
    assert answers[2] == Computed(2, True)
    assert isinstance(answers[3].error, ZeroDivisionError)


async def test_a_router_that_does_not_withdraw_in_time_is_ended():
    seen = []
    driver, _, _ = drive(lambda events: seen.extend(events) or [], Timers(hello=0.001, dead=0.002, retransmit=0.005))
    driver.stop()
    await driver.run()
    assert seen == [Stop()]
