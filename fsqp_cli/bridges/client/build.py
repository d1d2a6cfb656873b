"""Compiling the client on first use, so that the package itself needs no compiler."""

import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fsqp_cli.core.errors import InputError

SOURCES = Path(__file__).resolve().parent

_LIBRARY = ("child.c", "frames.c", "fortran_output.c", "subroutines.c")
_COPIED = ("include/fsqp.h", "frames.h", "gateway.c")
#: An object, unlike an archive, may stand anywhere in a command. With -fexceptions, an error that
#: is thrown through the library by Octave or C++ still releases the child.
_FLAGS = ("-O2", "-fPIC", "-fexceptions", "-nostdlib", "-r", "-o", "fsqp.o")
#: The last of them compiles C too.
_COMPILERS = ("cc", "gcc", "clang", "gfortran")
#: The shell splits the result of `$(...)` at spaces, expands patterns, and ignores quotes.
_PLAIN_PATH = re.compile(r"[\w@%+=:,./-]+")


def link_flags(mex: bool = False) -> list[str]:
    if os.name != "posix":
        raise InputError("the Fortran and C library needs a POSIX system, such as Linux or WSL")
    folder = _built()
    return [f"-I{folder}/include", *[str(folder / "gateway.c")] * mex, str(folder / "fsqp.o")]


def _built() -> Path:
    name, refused = _fingerprint(), []
    for cache in _caches():
        folder = cache / name
        with suppress(OSError):
            if _PLAIN_PATH.fullmatch(str(cache)) and _is_own_folder(cache):
                if not _is_whole(folder):
                    _build(folder)
                return folder
        refused.append(repr(str(cache)))
    raise InputError(
        f"cannot build the library in {' or '.join(refused)}; "
        "set XDG_CACHE_HOME to a folder of your own, with no space in its path"
    )


def _fingerprint() -> str:
    parts = [sys.executable, platform.machine(), os.environ.get("CC", ""), *_FLAGS]
    parts += [path.read_text("utf-8") for path in sorted(SOURCES.rglob("*.[ch]"))]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _caches() -> Iterator[Path]:
    usual = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(usual):
        yield Path(usual, "fsqp")
    yield Path(tempfile.gettempdir(), f"fsqp-{os.getuid()}")


def _is_own_folder(cache: Path) -> bool:
    """Nobody else may have put an object where it will be linked from."""
    cache.mkdir(mode=0o700, parents=True, exist_ok=True)
    return cache.lstat().st_uid == os.getuid()


def _is_whole(folder: Path) -> bool:
    return all((folder / name).is_file() for name in (*_COPIED, "fsqp.o"))


def _build(folder: Path) -> None:
    """Each file appears in one step, since `make -j` may run several of these at once."""
    python = "".join(f"\\{byte:03o}" for byte in os.fsencode(sys.executable))
    compiler, sources = _compiler(), [str(SOURCES / name) for name in _LIBRARY]
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        command = [*compiler, f'-DFSQP_PYTHON="{python}"', *_FLAGS, *sources]
        ran = subprocess.run(command, cwd=scratch, capture_output=True, text=True, errors="replace")
        if ran.returncode or not Path(scratch, "fsqp.o").exists():
            raise InputError(
                f"{shlex.join(compiler)} could not compile the library; "
                f"set CC to GCC or Clang\n{ran.stderr}".rstrip()
            )
        (folder / "include").mkdir(parents=True, exist_ok=True)
        for name in _COPIED:
            os.replace(shutil.copyfile(SOURCES / name, Path(scratch, "copy")), folder / name)
        os.replace(Path(scratch, "fsqp.o"), folder / "fsqp.o")


def _compiler() -> list[str]:
    try:
        chosen = shlex.split(os.environ.get("CC", ""))
    except ValueError as error:
        raise InputError(f"cannot read CC as a command: {str(error).lower()}") from None
    for name in chosen[:1] or _COMPILERS:
        if path := shutil.which(name):
            return [os.path.abspath(path), *chosen[1:]]
    if chosen:
        raise InputError(f"cannot find the C compiler {chosen[0]!r}, which CC names")
    raise InputError(
        f"no C compiler was found to build the library: none of {', '.join(_COMPILERS)} "
        "is on the PATH; install one, or name it in CC"
    )
