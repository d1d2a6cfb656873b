"""The problems that ship with the package."""

from pathlib import Path

from fsqp_cli.core.errors import InputError

SUITES = ("hs", "minimax", "scale", "sparse", "dynamics", "examples")


def suite(name: str) -> list[Path]:
    """The files of one suite, in the order of their names."""
    if name not in SUITES:
        raise InputError(f"there is no suite {name!r}; the suites are {', '.join(SUITES)}")
    package = Path(__file__).parents[1]
    in_wheel, in_checkout = package / "problems", package.parent / "problems"
    return sorted(((in_wheel if in_wheel.is_dir() else in_checkout) / name).glob("*.yaml"))


def bundled_problems() -> dict[str, Path]:
    """Each bundled problem's name and file, suite by suite."""
    return {path.stem: path for name in SUITES for path in suite(name)}
