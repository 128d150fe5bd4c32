"""The `mosaicam` command: one module for each subcommand.

Each imports NumPy, Qt and the rest inside its function, so that `--help` answers at once.
"""

import atexit
import gc
import io
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from app import __version__
from app.cli import (
    calibrate,
    capture,
    check,
    compile,
    demo,
    design,
    devices,
    export,
    info,
    reconstruct,
    rig,
    simulate,
    slm,
    view,
)
from app.cli.command import Command
from app.cli.console import EXIT_BAD_INPUT, EXIT_FAILED, EXIT_INTERRUPTED, Stopped, report, worded

_commands = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in (
    view.view,
    demo.demo,
    devices.devices,
    rig.rig,
    check.check,
    capture.capture,
    calibrate.calibrate,
    reconstruct.reconstruct,
    simulate.simulate,
    design.design,
    info.info,
    export.export,
    compile.compile,
):
    _commands.command(cls=design.DesignCommand if _command is design.design else Command)(_command)
_commands.add_typer(slm.commands, name="slm")


@_commands.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version number.")] = False,
) -> None:
    """Capture, calibrate and reconstruct spectral cubes. With no command, open the viewer.

    A cube is made by one of two schemes. MSVI takes one mosaic frame, and inpaints the bands that
    each pixel lacks. MSRC takes snapshots through coded apertures, which a spatial light modulator
    (SLM) shows.
    """
    if version:
        print(f"mosaicam {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        view.view()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    if arguments is None:
        atexit.register(gc.freeze)  # or Python's last sweep of Numba's objects takes 0.2 s
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows pipe cannot carry every character
            stream.reconfigure(errors="backslashreplace")
    try:
        return _run(arguments)
    except Stopped as stop:
        print(f"mosaicam: {worded(stop.message)}", file=sys.stderr)
        if "--json" in arguments:
            report({"error": stop.message, **stop.facts}, stop.message, as_json=True)
        return stop.code


def _run(arguments: list[str]) -> int:
    """Every failure that is not a bug is raised as `Stopped`."""
    try:
        code = _commands(arguments, prog_name="mosaicam", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        code = EXIT_INTERRUPTED
    except typer.TyperException as error:
        raise Stopped(EXIT_BAD_INPUT, f"{error.format_message()} (See --help.)", {}) from None
    except Stopped:
        raise
    except Exception as error:
        from app.errors import explain, is_bad_input

        message = explain(error)
        if message is None:
            raise  # a bug, whose traceback is wanted
        raise Stopped(EXIT_BAD_INPUT if is_bad_input(error) else EXIT_FAILED, message, {}) from None
    if code == EXIT_INTERRUPTED:
        raise Stopped(code, "Interrupted.", {})
    return code
