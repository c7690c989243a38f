"""Options that several commands share."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..errors import InputError

Output = Annotated[
    Path, Option("--output", "-o", help="Where to write.", show_default=False, readable=False)
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace outputs that exist already.")]
Axes = Annotated[
    str | None,
    Option(help="One letter an axis, as in ZYX, where the file does not name its axes rightly."),
]
Scene = Annotated[
    str | None, Option(help="Which image of a file that holds several: a name, or a number from 0.")
]
SettingsFile = Annotated[
    Path | None, Option(help="A settings file, JSON or TOML. Options given here overrule it.")
]

Command = Callable[..., None]


def one_or_several(flag: str, text: str | None, kind: type) -> Any:
    """A number, or a list of them, from 3 or 3,4 or 3x4."""
    if text is None:
        return None
    try:
        numbers = [kind(part) for part in re.split("[,xX×]", text)]
    except ValueError:
        raise InputError(
            f"{flag} {text} is not valid. Give a number, or several as in 3,4."
        ) from None
    return numbers[0] if len(numbers) == 1 else numbers


def with_restore_options(command: Command) -> Command:
    """Give a command --settings and a flag for each setting, passed to it as `options`.

    Making the flags imports the solvers, so that waits in `with_flags` until the command is chosen.
    """

    def run(settings: Path | None = None, **given: Any) -> None:
        from ..io.settings import checked_options, read_settings

        own = inspect.signature(command).parameters
        typed = {k: v for k, v in given.items() if k not in own and v is not None}
        options = (read_settings(settings) if settings else {}) | checked_options(typed)
        command(**{k: v for k, v in given.items() if k in own}, options=options)

    def with_flags() -> Command:
        return _signed(run, command, {"settings": SettingsFile, **_flags()})

    run.with_flags = with_flags  # type: ignore[attr-defined]
    return _signed(run, command, {})


def _signed(run: Any, command: Command, flags: dict[str, Any]) -> Command:
    """`run`, looking to Typer like `command` with `flags` in place of its `options`."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    own = inspect.signature(command, eval_str=True).parameters.values()
    parameters = [part.replace(kind=keyword) for part in own if part.name != "options"]
    parameters += [
        inspect.Parameter(name, keyword, default=None, annotation=kind)
        for name, kind in flags.items()
    ]
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__signature__ = inspect.Signature(parameters)
    run.__annotations__ = {part.name: part.annotation for part in parameters}
    return run


def _flags() -> dict[str, Any]:
    from ..pipeline.settings import Settings, choices

    flags = {}
    for name, field in Settings.model_fields.items():
        extra: Any = field.json_schema_extra
        takes = ", ".join(choices(name)) or extra["takes"]
        takes = "NAME=VALUE,NAME=VALUE" if name == "solver_options" else takes
        default = f" Default: {field.default}." if field.default else ""
        text = f"{field.description} Takes: {takes}.{default}"
        flags[name] = Annotated[str | None, Option(help=text, metavar="VALUE")]
    return flags
