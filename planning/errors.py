"""The errors that the planners raise."""

from collections.abc import Iterator
from contextlib import contextmanager

from dcp import Message


class InputError(ValueError):
    """A case, prescription or option cannot be used. The message is one line: place, cause, fix."""


@contextmanager
def within(where: object) -> Iterator[None]:
    """Put the place in front of the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(Message("{where}: {cause}", where=str(where), cause=error)) from None
