"""What a release offered stays. `python -m tests.test_interface` records what is new."""

import enum
import importlib
import inspect
import re
from pathlib import Path

import typer

import mosaicam
from app import cli

ROOT = Path(__file__).parents[1]
RECORD = ROOT / "tests" / "samples" / "interface.txt"


def arguments(function):
    """In order where the order counts. Those that may be left out end in =."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        f"{'' if each.kind is each.KEYWORD_ONLY else f'{place}:'}{each.name}"
        + "=" * (each.default is not each.empty)
        for place, each in enumerate(parameters)
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        and each.name not in ("self", "cls")
    ]


def offered(name, thing):
    is_enum = isinstance(thing, enum.EnumType)
    yield name, list(thing.__members__) if is_enum else arguments(thing)
    for member, value in vars(thing).items() if inspect.isclass(thing) else ():
        if not member.startswith(("_", "model_")):
            value = getattr(value, "__func__", value)
            if inspect.isfunction(value) or isinstance(value, property):
                yield f"{name}.{member}", arguments(value)


def flags(name, command):
    yield name, [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{name}-{word}", inner)


def interface():
    found = dict(flags("mosaicam", typer.main.get_command(cli._commands)))
    for package in mosaicam._PACKAGES:
        for name in importlib.import_module(package).__all__:
            found.update(
                offered(f"{package}.{name}", getattr(importlib.import_module(package), name))
            )
    return found


def recorded():
    lines = RECORD.read_text(encoding="utf-8").splitlines()
    return {name: words for name, *words in map(str.split, lines)}


def test_the_manual_lists_just_the_public_names():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| [\w ,]+ \| (`.*) \|$", page, re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", " ".join(rows))) == sorted(mosaicam.__all__)


def test_every_recorded_name_argument_and_flag_is_still_there():
    now, then = interface(), recorded()
    assert len(then) > 100
    for name, words in then.items():
        assert name in now
        assert [word for word in words if not {word, f"{word}="} & set(now[name])] == [], name


if __name__ == "__main__":
    then = recorded() if RECORD.exists() else {}
    both = then | {name: [*then.get(name, ()), *words] for name, words in interface().items()}
    lines = (" ".join([name, *dict.fromkeys(words)]) + "\n" for name, words in sorted(both.items()))
    RECORD.write_text("".join(lines), encoding="utf-8", newline="\n")
