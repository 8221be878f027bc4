"""Let the nodes run to their end, pausing them all at one iteration for a checkpoint or a signal.

An undisturbed run is never paused: ranks say nothing here until their own nodes are done.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import inf
from time import monotonic

from ..agents.agent import LOG_COLUMNS, Agent
from ..messaging.team import Tag, Team
from .driver import Driver
from .job import Job, Progress
from .plan import Plan

_PROGRESS_SECONDS = 0.2


class Supervisor:
    def __init__(self, team: Team, driver: Driver, plan: Plan, job: Job) -> None:
        self._team, self._driver, self._plan, self._job = team, driver, plan, job
        self._began = self._reported = monotonic()
        self._pause_at = inf
        self._told_root = False

    def run(self, max_iter: int, save: Callable[[], None] | None) -> str:
        """Iterate, calling ``save`` at each pause. Returns the signal that cut it short, if any."""
        team, group_of, seats = self._team, self._plan.group_of, self._driver.seats
        while True:
            if save:
                self._pause_at = monotonic() + self._job.checkpoint_every
            # A pause is an iteration past the last at least, however soon it is asked for.
            reached = {group_of[n]: min(max(s.started, 0) + 1, max_iter) for n, s in seats.items()}
            done = self._follow(max_iter) if team.rank else self._lead(max_iter)
            for node, seat in seats.items():
                reached[group_of[node]] = max(reached[group_of[node]], seat.started)
            reports = team.gather((done, self._job.stop_request.cause, reached))
            done, cause, limits = team.share(partial(_pool, reports))
            if done:
                return ""
            # When all have ended the same iteration, no message is in flight.
            self._driver.run({node: limits[group_of[node]] for node in seats})
            if cause:
                return cause
            if save:
                save()

    def _iterate(self, max_iter: int, halt: Callable[[], bool]) -> bool:
        """Run until halted, and say whether this rank's nodes have nothing left to do."""
        seats = self._driver.seats
        if all(seat.node.finished or seat.started >= max_iter for seat in seats.values()):
            return True
        return self._driver.run(dict.fromkeys(seats, max_iter), halt)

    def _lead(self, max_iter: int) -> bool:
        team = self._team
        done = self._iterate(max_iter, self._wants_pause)
        if done:
            finished = team.notices[Tag.DONE]
            team.wait(
                lambda: len(finished) == len(team.others) or self._wants_pause(),
                lambda: set(team.others) - finished,
            )
        for rank in team.others:
            team.send(rank, Tag.HALT)
        return done

    def _follow(self, max_iter: int) -> bool:
        team = self._team
        done = self._iterate(max_iter, self._is_halted)
        if done:
            team.send(0, Tag.DONE)
            team.wait(self._is_halted, lambda: [0])
        team.notices[Tag.HALT].clear()
        return done

    def _wants_pause(self) -> bool:
        now = monotonic()
        if self._job.progress and now > self._reported + _PROGRESS_SECONDS:
            self._reported = now
            self._report(self._job.progress, now)
        signalled = self._job.stop_request.cause or self._team.notices[Tag.SIGNALLED]
        return bool(signalled) or now >= self._pause_at

    def _is_halted(self) -> bool:
        if self._job.stop_request.cause and not self._told_root:
            self._told_root = True
            self._team.send(0, Tag.SIGNALLED)
        return bool(self._team.notices[Tag.HALT])

    def _report(self, show: Callable[[Progress], None], now: float) -> None:
        seats, width = self._driver.seats.values(), len(LOG_COLUMNS)
        logs = [seat.node.log for seat in seats if isinstance(seat.node, Agent) and seat.node.log]
        if logs:
            worst = (
                max(log[LOG_COLUMNS.index(name) - width] for log in logs)
                for name in ("mismatch", "price_residual")
            )
            show(
                Progress(max(map(len, logs)) // width, next(worst), next(worst), now - self._began)
            )


def _pool(reports: list[tuple[bool, str, dict[int, int]]]) -> tuple[bool, str, dict[int, int]]:
    limits: dict[int, int] = {}
    for _, _, reached in reports:
        for group, iteration in reached.items():
            limits[group] = max(limits.get(group, 0), iteration)
    return all(done for done, _, _ in reports), max(cause for _, cause, _ in reports), limits
