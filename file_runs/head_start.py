"""A job that begins on a history in a second process, while the history's curves are still being read.

It counts on the files coming in order of time, with none revising another. Whether they did is known only once all are
read. If they did not, or if the job fails, its work is thrown away, and the caller does the job as if it had not begun.
"""

import heapq
import pickle
import select
import signal
import socket
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Generic, TypeVar

from curvecast.file_runs.parallel import Progress, forking
from curvecast.schemas.events import Event, in_order, publication_order
from curvecast.schemas.market import Market
from curvecast.schemas.wire import encode_event
from curvecast.verification.backtest import Encoded

# Room for some days of curves, so that the job seldom waits for the next. The system may allow less.
BUFFER_BYTES = 4 * 2**20

Result = TypeVar("Result")


class HeadStart(Generic[Result]):
    """`job` gets the events in order of publication: the `others`, merged with the curves that `add` is given.

    They come encoded, since this process has time to spare for that and the job has none.
    """

    def __init__(self, job: Callable[[Iterator[Encoded]], Result], market: Market, others: list[Event]) -> None:
        self._job, self._market, self._others, self._curves = job, market, in_order(others), list[Event]()
        # A thread sends the curves, so that reading does not wait for the job to take them.
        self._sender = ThreadPoolExecutor(1)
        self._socket, its_end = socket.socketpair()
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, BUFFER_BYTES)
        with its_end, forking() as context:
            self._events_done = context.RawValue("q")
            self._process = context.Process(target=self._work, args=(its_end,), daemon=True)
            self._process.start()

    def add(self, curves: list[Event]) -> None:
        self._curves += curves
        for event in curves:
            self._sender.submit(self._pass_on, event)

    def result(self, ordered: list[Event], progress: Progress) -> Result | None:
        """The job's result, if `ordered` are the very events that it was given and it did not fail."""
        # Events are equal only if they are the same object.
        same_curves = [event for event in ordered if event.kind == "curves"] == self._curves
        if not same_curves or len(ordered) != len(self._others) + len(self._curves):
            self._process.kill()
            return None
        self._sender.submit(self._pass_on, None)
        while not select.select([self._socket], [], [], 0.2)[0]:
            progress(self._events_done.value, len(ordered))
        with suppress(EOFError, OSError, pickle.UnpicklingError), self._socket.makefile("rb") as answer:
            found: Result = pickle.load(answer)
            return found
        return None

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self._sender.shutdown(cancel_futures=True)
        self._socket.close()

    def _pass_on(self, event: Event | None) -> None:
        """Send the job an event, or None for the end. It must not go on without one."""
        try:
            _send(self._socket, event and self._encoded(event))
        except Exception:
            self._process.kill()

    def _encoded(self, event: Event) -> Encoded:
        return Encoded(event, encode_event(event, self._market))

    # The rest runs in the second process.

    def _work(self, own_end: socket.socket) -> None:
        # Ctrl-C reaches the whole group, and only the parent should answer it.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        # With this copy of the parent's end closed, the job fails if the parent dies.
        self._socket.close()
        # The parent meets any other error again when it does the job itself, and reports it.
        with suppress(Exception):
            _send(own_end, self._job(self._events(own_end)))

    def _events(self, own_end: socket.socket) -> Iterator[Encoded]:
        with own_end.makefile("rb") as sent:
            others, curves = map(self._encoded, self._others), iter(lambda: pickle.load(sent), None)
            for encoded in heapq.merge(others, curves, key=lambda each: publication_order(each.event)):
                yield encoded
                self._events_done.value += 1


def _send(end: socket.socket, value: object) -> None:
    """Several times as quick with large arrays as a `multiprocessing` pipe."""
    end.sendall(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
