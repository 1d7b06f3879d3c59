"""Keeping the warnings of a study, so that its results can hold them."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_PACKAGE = logging.getLogger("evcosim")
_MAX_WARNINGS = 100


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.thread != self._thread or text in self.messages:
            return
        if len(self.messages) < _MAX_WARNINGS:
            self.messages.append(text)
        # Python prints a warning by itself only where no handler is found, and now there is this one.
        others = [*_PACKAGE.handlers, *logging.root.handlers]
        mine = [each for each in others if isinstance(each, _Collector) and each._thread == self._thread]
        if all(isinstance(each, _Collector) for each in others) and mine[0] is self and logging.lastResort:
            logging.lastResort.handle(record)


@contextmanager
def keeping_warnings() -> Iterator[list[str]]:
    """A list that gathers what this thread warns of, once each."""
    collector = _Collector()
    _PACKAGE.addHandler(collector)
    try:
        yield collector.messages
    finally:
        _PACKAGE.removeHandler(collector)
