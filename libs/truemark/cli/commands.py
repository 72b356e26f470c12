"""The table of commands. Only the one that is run is imported and built, to keep starts quick."""

from collections.abc import Callable
from importlib import import_module
from inspect import getdoc
from typing import Any

import typer
from typer.core import TyperGroup

from truemark.cli.help_text import hide_flag_type, print_overview

_PANELS = {
    "With files": "backtest prices inspect calendar rulebook",
    "Running the services": "up serve migrate status import oversight keys recipients signing",
    "Reading and checking the record": "levels deliver explain evidence verify audit",
    "Keeping the record": "export backup restore",
}
_NAMES = " ".join(_PANELS.values()).split()
# Any other command is its own module's `app`, or the function there with its name.
_ELSEWHERE = {"import": ("imports", "import_files"), "restore": ("backup", "restore")}


class Commands(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _adjusted(self)
        rest = super().parse_args(ctx, args)
        named = [name for name in args[:1] if name in _NAMES]
        # A mistyped name is compared with them all.
        for name in named or _NAMES:
            self.add_command(_built(name), name)
        return rest

    def format_help(self, ctx: Any, formatter: Any) -> None:
        options = [(each.opts[0], each.help) for each in ctx.command.get_params(ctx)]
        panels = {
            title: [(name, _summary(name)) for name in names.split()]
            for title, names in _PANELS.items()
        }
        print_overview(f"{self.get_usage(ctx)}\n\n{self.help}", {"Options": options} | panels)


def _found(name: str) -> typer.Typer | Callable[..., None]:
    home, function = _ELSEWHERE.get(name, (name, name))
    module = import_module(f"truemark.cli.{home}")
    found: typer.Typer | Callable[..., None] = (
        getattr(module, "app", None) or vars(module)[function]
    )
    return found


def _summary(name: str) -> str:
    found = _found(name)
    text = found.info.help if isinstance(found, typer.Typer) else getdoc(found)
    return " ".join((text or "").partition("\n\n")[0].split())


def _built(name: str) -> Any:
    found, holder = _found(name), typer.Typer(add_completion=False)
    if isinstance(found, typer.Typer):
        holder.add_typer(found, name=name)
    else:
        holder.command(name)(found)
    return _adjusted(typer.main.get_group(holder).commands[name])


def _adjusted(command: Any) -> Any:
    for parameter in command.get_params(command.context_class(command)):
        hide_flag_type(parameter)
    for each in getattr(command, "commands", {}).values():
        _adjusted(each)
    return command
