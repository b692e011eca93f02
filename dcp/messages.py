"""Error messages that keep their facts, so that a front end can write them in its own language."""

from __future__ import annotations

import string
from collections.abc import Iterable
from typing import Any, Self


class Message(str):
    """The text of an error, together with the facts that it was made from.

    Pass one to any exception, and read the facts back from `error.args[0].facts`. The R front end
    uses them to show R's operators, dimensions and indices.

    The template is that of `str.format`, with named fields. A tuple is written as a shape, and a
    list as its items between commas. These format specifications say what else a fact is:

    - `{at:index}`: a position, or a tuple of them, counted from 0
    - `{at:cell}`: the row and the column of an entry of a table, counted from 0
    - `{name:function}`: the name of an atom
    - `{name:flag}`: an option set to true
    - `{pair:setting}`: the name of an option, and its value
    - `{line:python}`: text for Python's users alone, such as a line of their source

    Attributes:
        template: the text, with a field for each fact.
        facts: the value of each field.

    Example:
        `raise ValueError(Message("{x} has shape {x.shape}, not {wanted}.", x=x, wanted=(3,)))`
    """

    template: str
    facts: dict[str, Any]

    def __new__(cls, template: str, /, **facts: Any) -> Self:
        message = super().__new__(cls, Notation().vformat(template, (), facts))
        message.template, message.facts = template, facts
        return message

    @classmethod
    def joined(cls, separator: str, parts: Iterable[str]) -> Self:
        """`separator.join(parts)`, keeping the facts of the parts that are messages."""
        facts = {f"part{number}": part for number, part in enumerate(parts)}
        template = "{separator}".join(f"{{{name}}}" for name in facts)
        return cls(template, separator=separator, **facts)

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        # The facts can be a whole model, which should not follow an error to another process.
        return str, (str(self),)


class Notation(string.Formatter):
    """Python's way of writing a fact. Another language overrides the methods that differ."""

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec in ("index", "cell", "function", "flag", "setting", "python"):
            return str(getattr(self, format_spec)(value))
        if isinstance(value, BaseException):
            value = value.args[0] if value.args == (str(value),) else str(value)
        if isinstance(value, Message):
            return self.vformat(value.template, (), value.facts)
        if type(value) is tuple:
            return self.shape(value)
        if type(value) is list:
            return ", ".join(self.format_field(item, format_spec) for item in value)
        return format(value, format_spec) if format_spec else self.plain(value)

    def plain(self, value: Any) -> str:
        """An expression, a constraint, a number or text."""
        return str(value)

    def shape(self, shape: tuple[int, ...]) -> str:
        return str(shape)

    def index(self, at: int | tuple[int, ...]) -> str:
        return str([int(each) for each in at] if isinstance(at, tuple) else at)

    def cell(self, at: tuple[int, int]) -> str:
        return f"row {at[0]}, column {at[1]} (counting from 0)"

    def function(self, name: str) -> str:
        return name

    def flag(self, name: str) -> str:
        return self.setting((name, True))

    def setting(self, pair: tuple[str, Any]) -> str:
        return "{}={!r}".format(*pair)

    def python(self, text: str) -> str:
        return text
