"""What the model and the scenarios have learnt, as it stood after each of the latest settled days.

Keeping the earlier states is what lets a correction be learnt as if it had been right from the start, and a late
forecast be dressed without knowledge of its own day.
"""

import numpy as np
from msgspec import Struct, field

from curvecast.processors.book.forecasts import Panel
from curvecast.processors.book.pages import Book, Page
from curvecast.processors.maths import scoring
from curvecast.processors.models import copula
from curvecast.processors.models.interface import Memory, SettledDay
from curvecast.processors.models.registry import model_of
from curvecast.processors.outputs.distributions import OpenDay
from curvecast.schemas.arrays import Floats
from curvecast.schemas.events import DEFAULT_SOURCE
from curvecast.schemas.market import Market

OPEN_DAYS = 14
RELEARN_DAYS = 400


class Lesson(Struct, frozen=True):
    model: dict[str, np.ndarray] = field(default_factory=dict)
    dependence: dict[str, np.ndarray] = field(default_factory=dict)


class Learning(Struct):
    """`closed` is the state after the day `closed_through`, which can no longer change."""

    closed: Lesson = field(default_factory=Lesson)
    closed_through: int = 0
    after: dict[int, Lesson] = field(default_factory=dict)

    def before(self, day: int) -> Lesson:
        return next((lesson for learnt, lesson in reversed(self.after.items()) if learnt < day), self.closed)

    def learn(self, changed: int, book: Book, open_days: dict[int, OpenDay], market: Market) -> None:
        """Learn a day that has settled or changed, and then every later day again."""
        days = [changed, *(day for day in self.after if day > changed)]
        self.after = {day: lesson for day, lesson in self.after.items() if day < changed}
        teach = model_of(market).learn
        for day in days:
            if day not in book.pages or not len(book.pages[day].residuals):
                continue
            lesson, settled = self.before(day), _settled_day(day, book.pages[day], market, with_curves=bool(teach))
            self.after[day] = Lesson(
                _laid_out(teach(lesson.model, settled)) if teach else {},
                _laid_out(copula.learn(lesson.dependence, settled, _pits(settled, open_days.get(day)))),
            )
        while len(self.after) > OPEN_DAYS:
            self.closed_through = next(iter(self.after))
            self.closed = self.after.pop(self.closed_through)

    def start_over(self, book: Book, market: Market) -> None:
        """Teach a newly chosen model the history in the book, with whatever curves are still held."""
        teach, memory = model_of(market).learn, Memory()
        self.closed = Lesson({}, self.closed.dependence)
        self.after = {day: Lesson({}, lesson.dependence) for day, lesson in self.after.items()}
        if teach is None:
            return
        for day in [day for day, page in book.pages.items() if len(page.residuals)][-RELEARN_DAYS:]:
            memory = _laid_out(teach(memory, _settled_day(day, book.pages[day], market, with_curves=True)))
            if day in self.after:
                self.after[day] = Lesson(memory, self.after[day].dependence)
            elif day <= self.closed_through:
                self.closed = Lesson(memory, self.closed.dependence)


def _settled_day(day: int, page: Page, market: Market, with_curves: bool) -> SettledDay:
    rows, limits = page.residuals, market.limits_on(day)
    start, length, minute = (rows[name].astype(np.int64) for name in ("start", "length", "minute"))
    has_curve, curves = page.curves_at(start, market) if with_curves else (np.zeros(len(rows), np.bool_), None)

    def net(grid: Floats) -> Floats:
        volumes = np.full((len(rows), len(grid)), np.nan)
        volumes[has_curve] = curves.volume("net", np.tile(grid, (has_curve.sum(), 1))) if curves else np.nan
        return volumes

    point = rows["point"].copy()
    panel = Panel((DEFAULT_SOURCE,), point[None], np.ones((1, len(rows)), np.int64))
    periods = (day, start, length, minute, limits.floor, limits.cap, market.price_tick)
    return SettledDay(*periods, rows["price"].copy(), has_curve, net if curves else None, point, panel, {})


def _pits(day: SettledDay, held: OpenDay | None) -> Floats:
    issues, pits = held.issues if held else {}, np.full(len(day.start), np.nan)
    if (rows := np.isin(day.start, list(issues))).any():
        quantiles = np.array([issues[start].quantiles for start in day.start[rows].tolist()])
        pits[rows] = scoring.pit(quantiles, day.price[rows], 0.5)
    return pits


def _laid_out(memory: Memory) -> Memory:
    """Arrays in the layout that a snapshot restores: sums over another layout can differ in the last bit."""
    return {name: np.require(values, requirements="C") for name, values in memory.items()}
