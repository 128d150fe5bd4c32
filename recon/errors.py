"""Errors and notes for the user. Each front end names the options in them in its own way."""

from __future__ import annotations

import ast
from collections.abc import Callable
from string import Formatter
from typing import Literal, NamedTuple, Self

Severity = Literal["info", "warning"]


class Option(NamedTuple):
    """An option by its Python argument's name, and the value to give it, or `...` for any."""

    name: str
    value: object = ...

    @property
    def value_text(self) -> str:
        """The value as a person types it."""
        parts = self.value if isinstance(self.value, tuple) else (self.value,)
        return ",".join(map(str, parts)).lower()


def as_argument(option: Option) -> str:
    return f"`{option.name}=" + ("" if option.value is ... else repr(option.value)) + "`"


class Message(str):
    """The text of an error or a note, with its severity and the options that cure it as data.

    `cause` is plain text. `cure` is a fixed template, in which `{layout}` names an option,
    `{balance:False}` an option with a value, and `{0}` the first of `texts`. As a string, the
    message names each option as a Python argument.
    """

    cause: str
    cure: str
    texts: tuple[object, ...]
    severity: Severity

    def __new__(
        cls, cause: str, cure: str = "", *texts: object, severity: Severity = "info"
    ) -> Self:
        message = super().__new__(cls, _worded(cause, cure, texts, severity, as_argument))
        message.cause, message.cure, message.texts, message.severity = cause, cure, texts, severity
        return message

    @property
    def options(self) -> tuple[Option, ...]:
        """The options that the cure names."""
        named: list[Option] = []
        self.worded(lambda option: named.append(option) or "")  # type: ignore[func-returns-value]
        return tuple(named)

    def worded(self, spell: Callable[[Option], str]) -> str:
        """The text, with each option named as `spell` names it."""
        return _worded(self.cause, self.cure, self.texts, self.severity, spell)

    def after(self, context: str) -> Message:
        """The same message with a text, such as a file's name, put before it."""
        return Message(context + self.cause, self.cure, *self.texts, severity=self.severity)


def warning(cause: str, cure: str = "") -> Message:
    return Message(cause, cure, severity="warning")


def as_message(text: str) -> Message:
    return text if isinstance(text, Message) else Message(str(text))


class UserError(ValueError):
    """Something that the user can mend. The arguments are those of `Message`."""

    def __init__(self, cause: str = "", cure: str = "", *texts: object) -> None:
        self.message = Message(cause, cure, *texts) if cure else as_message(cause)
        super().__init__(self.message)


class InputError(UserError):
    """A file, an array or an option cannot be used. `message` names the cause and the cure."""


def _worded(
    cause: str, cure: str, texts: tuple[object, ...], severity: str, spell: Callable[[Option], str]
) -> str:
    words = ["Warning: " * (severity == "warning"), cause, " " * bool(cause and cure)]
    for text, name, value, _ in Formatter().parse(cure):
        words.append(text)
        if name and name.isdecimal():
            words.append(str(texts[int(name)]))
        elif name:
            words.append(spell(Option(name, ast.literal_eval(value) if value else ...)))
    return "".join(words)
