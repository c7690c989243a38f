"""The commands, and the one place where a failure becomes a line and an exit status."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import typer
from typer.core import TyperGroup

from ..backend.heap import share_one_heap
from ..backend.notices import on_compile
from ..errors import InputError, SvdeblurWarning, out_of_memory
from . import calibrate, demo, estimate, info, optics, restore, retina
from .console import FLAGS, tell

# Plain help keeps brackets as they are, and starts sooner.
_STYLE: dict[str, Any] = {"rich_markup_mode": None, "add_completion": False}


class _Commands(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        """The chosen command, now with the flags of `options.with_flags`."""
        name, command, rest = super().resolve_command(ctx, args)
        if with_flags := getattr(command and command.callback, "with_flags", None):
            alone = typer.Typer(**_STYLE)
            alone.command(name)(with_flags())
            command = typer.main.get_command(alone)
        return name, command, rest


app = typer.Typer(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]}, **_STYLE)
app.command()(demo.demo)
app.command()(restore.restore)
app.command()(retina.retina)
app.command()(calibrate.calibrate)
app.command()(estimate.estimate)
app.command()(optics.psf)
app.command()(info.info)


@app.callback()
def svdeblur() -> None:
    """Remove blur, above all blur that varies across the field, from microscope images."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    if arguments is None:
        # Collecting the libraries' objects would hold up the exit by most of a second.
        atexit.register(gc.freeze)
        # Likewise while they are imported. Arrays are freed without the collector.
        gc.set_threshold(50_000)
        share_one_heap()
    for stream in (sys.stdout, sys.stderr):
        # Help has µ and ×, which some code pages lack.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if not (sys.argv[1:] if arguments is None else arguments):
        arguments = ["--help"]
    command = typer.main.get_command(app)
    with warnings.catch_warnings(), on_compile(cache(lambda notice: tell([notice]))):
        warnings.simplefilter("always", SvdeblurWarning)
        warnings.showwarning = lambda message, *_, **__: tell([str(message)])
        try:
            return command.main(arguments, "svdeblur", standalone_mode=False) or 0
        except InputError as error:
            return _failed(error.worded(FLAGS))
        except MemoryError:
            return _failed(out_of_memory().worded(FLAGS))
        except (KeyboardInterrupt, typer.Abort):
            return 130
        except Exception as error:
            if not hasattr(error, "format_message"):  # Typer's class for these is not public.
                raise
            return _failed(f"{error.format_message().rstrip('.')}. See svdeblur --help.", 2)


def _failed(message: str, status: int = 1) -> int:
    tell([message], "Error")
    return status
