"""Simulated time for RxPY's operators."""

from datetime import datetime
from typing import Any

from reactivex import abc, typing
from reactivex.disposable import SingleAssignmentDisposable
from reactivex.scheduler import CurrentThreadScheduler
from reactivex.scheduler.periodicscheduler import PeriodicScheduler

from vessel.exact.clock import to_steps
from vessel.reactive.agenda import TIMERS, Agenda


class SimulatedScheduler(PeriodicScheduler):
    """A scheduler whose seconds are simulated ones, counted from the Unix epoch.

    A timer fires after the events of its step, so a buffer of 10 ms holds those stamped 10 ms.
    """

    def __init__(self, agenda: Agenda) -> None:
        super().__init__()
        self._agenda = agenda

    @property
    def now(self) -> datetime:
        """The time of the event that is being delivered."""
        return self.to_datetime(self._agenda.step * self._agenda.dt / 1000)

    def schedule(self, action: typing.ScheduledAction, state: Any = None) -> abc.DisposableBase:
        """Act without letting simulated time pass."""
        return CurrentThreadScheduler.singleton().schedule(
            lambda _, value: self.invoke_action(action, value), state
        )

    def schedule_relative(
        self, duetime: typing.RelativeTime, action: typing.ScheduledAction, state: Any = None
    ) -> abc.DisposableBase:
        """Act after a number of simulated seconds: at least a step later, unless it is zero."""
        agenda, ms = self._agenda, self.to_seconds(duetime) * 1000
        steps = max(int(to_steps(ms, agenda.dt)), 1) if ms > 0 else 0
        handle = SingleAssignmentDisposable()

        def fire(_: None) -> None:
            if not handle.is_disposed:
                handle.disposable = self.invoke_action(action, state)

        agenda.add(agenda.step + steps, TIMERS, fire)
        return handle

    def schedule_absolute(
        self, duetime: typing.AbsoluteTime, action: typing.ScheduledAction, state: Any = None
    ) -> abc.DisposableBase:
        """Act at a simulated time."""
        return self.schedule_relative(self.to_datetime(duetime) - self.now, action, state)
