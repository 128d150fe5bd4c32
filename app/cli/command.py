"""A command's help: its options, and the tables of methods, file formats and calibration steps."""

import re
from typing import Any

from typer.core import TyperCommand

_USES = {(True, True): "", (True, False): " (input only)", (False, True): " (output only)"}


class Command(TyperCommand):
    """A line `name: text` in the command's docstring is the help of that option or argument."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.help, *entries = re.split(r"(?m)^([a-z_]+): ", self.help or "")
        self.describe(dict(zip(entries[::2], entries[1::2], strict=True)))

    def describe(self, texts: dict[str, str]) -> None:
        """Set the help of the parameters that have these names."""
        for parameter in self.params:
            if parameter.name in texts:
                vars(parameter)["help"] = " ".join(texts[parameter.name].split())

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """The tables are read only when the help is shown, because they import NumPy."""
        from app.formats import FORMATS
        from calibration.steps import STEPS
        from recon.methods import METHOD_TABLE

        names = {parameter.name for parameter in self.params}
        tables = {}
        if "step" in names:
            tables["Steps"] = [(name, step.purpose) for name, step in STEPS.items()]
        if "method" in names:
            tables["Methods"] = [(name, each.summary) for name, each in METHOD_TABLE.items()]
        if names & {"inputs", "cube"}:
            tables["File formats"] = [
                (" ".join(each.endings), each.name + _USES[bool(each.read), bool(each.write)])
                for each in FORMATS
            ]
        for title, rows in tables.items():
            with formatter.section(title):
                formatter.write_dl(rows)
