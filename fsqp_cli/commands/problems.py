"""`fsqp problems`."""

import re
from collections.abc import Iterable
from pathlib import Path

import click

from fsqp_cli.commands import flags
from fsqp_cli.core.errors import InputError
from fsqp_cli.readers.bundled import SUITES, bundled_problems, suite
from fsqp_cli.report.screen import Column, Styled
from fsqp_cli.report.streams import open_screen, warn


def _complete(_: click.Context, __: click.Parameter, typed: str) -> list[str]:
    return [name for name in (*SUITES, *bundled_problems()) if name.startswith(typed)]


@click.command("problems", short_help="List the bundled problems, or print one.")
@click.argument("name", required=False, shell_complete=_complete)
@click.option(
    "--copy",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Save the problem or suite in this folder, with its data.",
)
@flags.plain
def command(name: str | None, copy: Path | None, plain: bool) -> None:
    """List the bundled problems or one suite of them, or print the problem NAME.

    \b
    Examples:
      fsqp problems examples
      fsqp problems truss > mine.yaml
      fsqp problems thermistor --copy .
    """
    if name is None or name in SUITES:
        paths = suite(name) if name else list(bundled_problems().values())
    else:
        paths = [_find(name)]
    if copy and name is None:
        raise click.UsageError("--copy needs the NAME of a problem or a suite.")
    if copy:
        _copy({file: content for path in paths for file, content in _files(path).items()}, copy)
    elif name is None or name in SUITES:
        _list(paths, plain)
    else:
        click.echo(paths[0].read_bytes(), nl=False)
        if b"csv:" in paths[0].read_bytes():
            warn(f"This problem reads a data file. To save both: fsqp problems {name} --copy .")


def _find(name: str) -> Path:
    from fsqp_cli.core.places import did_you_mean

    bundled = bundled_problems()
    if name not in bundled:
        fix = did_you_mean(name, [*bundled, *SUITES]) or "'fsqp problems' lists them."
        raise InputError(f"there is no bundled problem {name!r}. {fix}")
    return bundled[name]


def _list(paths: Iterable[Path], plain: bool) -> None:
    columns = [Column(title, True) for title in ("name", "suite", "description")]
    rows = [(Styled(path.stem, "cyan"), path.parent.name, _description(path)) for path in paths]
    open_screen(plain).table(columns, rows)


def _description(path: Path) -> str:
    from fsqp_cli.core.places import Document
    from fsqp_cli.readers.yaml.parsing.yaml_tree import Entries, Scalar, read_yaml

    # Parsing this one key, and not whole files, keeps the list instant.
    entry = re.search(r"^description:.*(\n .*)*", path.read_text("utf-8"), re.MULTILINE)
    match entry and read_yaml(Document(path.name, entry[0])):
        case Entries(entries=[(_, Scalar(text=text))]):
            return " ".join(text.split())
    return ""


def _files(path: Path) -> dict[str, bytes]:
    from fsqp_cli.readers.loading import with_data
    from fsqp_cli.readers.sources import locate

    source = with_data(locate(path))
    return {path.name: source.content, **source.data}


def _copy(files: dict[str, bytes], folder: Path) -> None:
    from fsqp_cli.report.files import write_atomically

    targets = {folder / name: content for name, content in files.items()}
    for target, content in targets.items():
        if target.exists() and not (target.is_file() and target.read_bytes() == content):
            raise InputError(
                f"will not write {target}: it exists, and differs from the bundled file"
            )
    for target, content in targets.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(target, content)
        open_screen().line(str(target))
