"""What every command shares: how its arguments are parsed, and how it ends when something goes wrong."""

import inspect
import os
import re
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, NoReturn

import typer
from typer.core import TyperCommand

from nilmtk_lbm.cli import terminal
from nilmtk_lbm.cli.options import OptionGroup
from nilmtk_lbm.errors import LBMError, LBMWarning

SOME_FAILED = 1
BAD_INPUT = 2
OWN_FAULT = 3
INTERRUPTED = 130

DEBUG = "NILMTK_LBM_DEBUG"

_NUMBER_LISTS = ("--buildings", "--train", "--test")
_NAME_LISTS = ("--appliances", "--methods", "--has", "--lacks", "--large-loads")


def examples(*usage: str) -> str:
    """The end of a help page. The mark at its start keeps the lines as they are."""
    return "\n  ".join(["\b\nExamples:", *(f"nilmtk-lbm {line}" for line in usage)])


def flattened(function: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each `OptionGroup` parameter in that parameter's place."""
    groups: dict[str, type[OptionGroup]] = {}
    shown: list[inspect.Parameter] = []
    for parameter in inspect.signature(function).parameters.values():
        kind = parameter.annotation
        if isinstance(kind, type) and issubclass(kind, OptionGroup):
            groups[parameter.name] = kind
            shown += inspect.signature(kind).parameters.values()
        else:
            shown.append(parameter)

    @wraps(function)
    def command(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{key: given.pop(key) for key in inspect.signature(group).parameters})
        function(**given)

    command.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in shown])  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
    return command


class Command(TyperCommand):
    """A command that takes `--buildings 1 5`, and that ends with a message instead of a traceback."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, _one_value_each(args))

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
            if record := parameter.get_help_record(ctx):
                sections.setdefault(getattr(parameter, "rich_help_panel", None) or usual, []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)

    def invoke(self, ctx: Any) -> Any:
        if os.environ.get(DEBUG):
            return super().invoke(ctx)
        try:
            with plain_warnings(), _interruptible():
                return super().invoke(ctx)
        except (typer.Exit, typer.Abort, typer.BadParameter, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            _end("Stopped. Nothing was left half written.", INTERRUPTED)
        except (LBMError, OSError) as error:
            _end(f"Error: {error}", BAD_INPUT)
        except MemoryError:
            _end("Error: There is not enough memory. Give a shorter span of readings.", BAD_INPUT)
        except Exception as error:
            _end(
                f"Error: nilmtk-lbm itself failed, with {type(error).__name__}: {error}\n"
                f"Please report this, with the traceback that {DEBUG}=1 prints.",
                OWN_FAULT,
            )


def _end(message: str, status: int) -> NoReturn:
    terminal.complain(message)
    raise typer.Exit(status)


def _one_value_each(arguments: list[str]) -> list[str]:
    """Turn `--train 1 5` into `--train 1 --train 5`. A list ends at the next option or file."""
    spelt: list[str] = []
    option = None
    for position, argument in enumerate(arguments):
        if argument == "--":
            return [*spelt, *arguments[position:]]
        if argument.startswith("-"):
            option = argument.partition("=")[0]
        elif option and spelt[-1] != option:
            if _continues(option, argument):
                spelt.append(option)
            else:
                option = None
        spelt.append(argument)
    return spelt


def _continues(option: str, argument: str) -> bool:
    if option in _NUMBER_LISTS:
        return argument.isdecimal()
    return option in _NAME_LISTS and not (os.path.exists(argument) or re.search(r"://|\.[a-z]\w+$", argument))


@contextmanager
def plain_warnings() -> Iterator[list[str]]:
    """Print each of our warnings once, as a sentence, and list them. Other libraries' are left out."""
    said: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, LBMWarning) and str(message) not in said:
            said.append(str(message))
            terminal.complain(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", LBMWarning)
        warnings.showwarning = show
        yield said


@contextmanager
def _interruptible() -> Iterator[None]:
    """End with KeyboardInterrupt on Ctrl-C or `kill`, even if compiled code turns that into another error."""
    caught: list[int] = []

    def interrupt(number: int, _: Any) -> None:
        caught.append(number)
        raise KeyboardInterrupt

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    heeded = [number for number in numbers if signal.getsignal(number) not in (signal.SIG_IGN, None)]
    before = {number: signal.signal(number, interrupt) for number in heeded}
    try:
        yield
    except Exception as error:
        if caught and not isinstance(error, typer.Exit):
            raise KeyboardInterrupt from error
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
