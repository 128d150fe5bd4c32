"""Checking a table of the rig file against a model, with errors that name the key."""

import difflib
import os
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from app.errors import RigError, problem_text

Model = TypeVar("Model", bound=BaseModel)


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest right spelling, or else all of them."""
    names = sorted(choices)
    close = difflib.get_close_matches(word.lower(), names, 1)
    return f"Did you mean {close[0]}?" if close else f"The choices are {', '.join(names)}."


def validated(
    model: type[Model],
    table: Mapping[str, Any],
    name: str,
    folder: Path,
    *,
    also: Iterable[str] = (),
) -> Model:
    """The table `name`, its paths taken from `folder`. `also` are its keys that others check."""
    try:
        settings = model.model_validate(lower_keys(table, model))
    except ValidationError as error:
        problems = (_sentence(model, name, list(also), each) for each in error.errors())
        raise RigError(" ".join(dict.fromkeys(problems))) from None
    paths = {
        key: located(value, folder, f"{name}.{key}".lstrip("."))
        for key, value in settings
        if isinstance(value, Path)
    }
    return settings.model_copy(update=paths)


def lower_keys(table: Mapping[str, Any], model: type[BaseModel] | None = None) -> dict[str, Any]:
    """Our keys in any case. Those of a free table, such as a camera's nodes, stay as they are."""
    lowered = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise RigError(f"{key} is given twice, in different cases. Keep one.")
        inner = model and _inner_model(model, key.lower())
        lowered[key.lower()] = (
            lower_keys(value, inner) if inner and isinstance(value, dict) else value
        )
    return lowered


def located(path: Path, folder: Path, key: str) -> Path:
    """As it is spelled, or else as another system would have spelled the same file."""
    text = str(path)
    if any(letter < " " for letter in text):  # as "C:\temp" becomes
        raise RigError(
            f"{key} = {text!r} holds a control character. "
            "Put a Windows path in single quotes: 'C:\\data'."
        )
    slashed = text.replace("\\", "/")
    spellings = (text, slashed, *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD")))
    paths = [folder / os.path.expanduser(each) for each in spellings]  # noqa: PTH111 - never raises
    return next(filter(os.path.exists, paths), paths[0])


def _inner_model(model: type[BaseModel], key: str) -> type[BaseModel] | None:
    kind = model.model_fields[key].annotation if key in model.model_fields else None
    return kind if isinstance(kind, type) and issubclass(kind, BaseModel) else None


def _sentence(model: type[BaseModel], name: str, also: list[str], problem: Any) -> str:
    words = [str(part) for part in problem["loc"]]
    depth = 0
    while depth < len(words) - 1 and (inner := _inner_model(model, words[depth])):
        model, also, depth = inner, [], depth + 1
    key = ".".join(filter(None, [name, *words[: depth + 1]]))
    if problem["type"] == "extra_forbidden":
        return f"There is no key {key}. {nearest(words[depth], [*model.model_fields, *also])}"
    if problem["type"] == "missing":
        return f"{key} is missing." if len(words) == depth + 1 else f"{key} has too few values."
    reason = problem_text(problem)
    return f"{key} = {problem['input']!r}: {reason}." if words else f"{key}: {reason}."
