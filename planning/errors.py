"""The errors that the planners raise."""

from collections.abc import Iterator
from contextlib import contextmanager

from dcp import Message


class InputError(ValueError):
    """A case, prescription or option cannot be used. The message is one line: place, cause, fix."""


class AbsentStructureError(InputError):
    """A prescription names a structure that the case lacks."""


@contextmanager
def within(where: object) -> Iterator[None]:
    """Put the place in front of the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        kind = AbsentStructureError if isinstance(error, AbsentStructureError) else InputError
        raise kind(Message("{where}: {cause}", where=str(where), cause=error)) from None
