"""The part of a command's help that lists the methods, file formats or calibration steps."""

from typing import Any

from typer.core import TyperCommand


class CommandWithTables(TyperCommand):
    """The tables are read only when a command's help is shown, because they import NumPy."""

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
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
            uses = {
                (True, True): "",
                (True, False): " (input only)",
                (False, True): " (output only)",
            }
            tables["File formats"] = [
                (" ".join(each.endings), each.name + uses[bool(each.read), bool(each.write)])
                for each in FORMATS
            ]
        for title, rows in tables.items():
            with formatter.section(title):
                formatter.write_dl(rows)
