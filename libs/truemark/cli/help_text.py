"""How `--help` looks."""

from collections.abc import Mapping, Sequence

from typer.core import TyperOption


def hide_flag_type(parameter: object) -> None:
    """Typer puts `<bool>` beside a flag, as if it took a value."""
    if isinstance(parameter, TyperOption) and parameter.is_flag:
        parameter.metavar = ""


def print_overview(heading: str, panels: Mapping[str, Sequence[tuple[str, str]]]) -> None:
    """As Typer would, but without building every command and importing a Markdown parser."""
    from rich.console import Console
    from rich.padding import Padding
    from rich.panel import Panel
    from rich.table import Table

    console = Console(markup=False, highlight=False, emoji=False)
    console.print(Padding(heading, 1))
    width = max(len(name) for rows in panels.values() for name, _ in rows)
    for title, rows in panels.items():
        table = Table.grid(padding=(0, 2))
        table.add_column(style="bold cyan", no_wrap=True)
        for name, text in rows:
            table.add_row(name.ljust(width), text)
        console.print(Panel(table, title=title, title_align="left", border_style="dim"))
