"""How version 1 learns: a lesson is kept for each of the latest settled days, and earlier days cannot change."""

from msgspec import field

from curvecast.processors.book.book import OPEN_DAYS, Book
from curvecast.processors.learning import Learning, Lesson, laid_out, pits
from curvecast.processors.models import copula
from curvecast.processors.models.days import settled_day
from curvecast.processors.models.interface import Memory, SettledDay
from curvecast.processors.models.registry import model_of
from curvecast.processors.outputs.open_day import OpenDay
from curvecast.processors.version1.pages import as_one_source
from curvecast.schemas.market import Market

RELEARN_DAYS = 400


class Learning1(Learning):
    """`closed` is the state after the day `closed_through`."""

    closed: Lesson = field(default_factory=Lesson)
    closed_through: int = 0

    def before(self, day: int) -> Lesson:
        return next((lesson for learnt, lesson in reversed(self.after.items()) if learnt < day), self.closed)

    def learn(self, changed: int, book: Book, open_days: dict[int, OpenDay], market: Market) -> None:
        """Learn a day that has settled or changed, and then every later day again."""
        days = [changed, *(day for day in self.after if day > changed)]
        self.after = {day: lesson for day, lesson in self.after.items() if day < changed}
        teach = model_of(market).learn
        for day in days:
            if day not in book.pages or not len(book.page(day).residuals):
                continue
            lesson, settled = self.before(day), _settled_day(day, book, market)
            self.after[day] = Lesson(
                laid_out(teach(lesson.model, settled)) if teach else {},
                laid_out(copula.learn(lesson.dependence, settled, pits(settled, open_days.get(day)))),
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
        for day in [day for day in book.pages if len(book.page(day).residuals)][-RELEARN_DAYS:]:
            memory = laid_out(teach(memory, _settled_day(day, book, market)))
            if day in self.after:
                self.after[day] = Lesson(memory, self.after[day].dependence)
            elif day <= self.closed_through:
                self.closed = Lesson(memory, self.closed.dependence)


def _settled_day(day: int, book: Book, market: Market) -> SettledDay:
    return settled_day(day, as_one_source(book.page(day)), market, sketched=False)
