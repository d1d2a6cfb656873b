"""A file of every answer as it arrives, so that a run which was killed repeats no call."""

import json
import math
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fsqp_cli.core.calls import Answer, Call, Declared, Ledger
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.result import finite_or_none
from fsqp_cli.report.files import JsonLines
from fsqp_cli.report.text import counted
from fsqp_cli.simulations.answers import Failure, Supplier

FORMAT = 1


class Evaluations:
    def __init__(
        self,
        path: Path,
        declared: Mapping[str, Declared],
        suppliers: Mapping[str, Supplier],
        timeout: float | None,
        retries_failures: bool,
    ) -> None:
        functions = {
            name: {**suppliers[name].identity, "arguments": each.arguments, "results": each.size}
            for name, each in declared.items()
        }
        header = {"evaluations": FORMAT, "functions": functions}
        lines = _lines(path)
        # A kill may have cut the first line short, and a later run then wrote it again.
        while lines and json.dumps(header).encode()[:-1].startswith(lines[0]):
            del lines[0]
        if lines:
            _check_header(path, lines[0], functions)
        self._header = None if lines else header
        self.earlier = _answers(lines[1:], declared, timeout)
        if retries_failures:
            self.earlier = {c: a for c, a in self.earlier.items() if np.isfinite(a).all()}
        self._file = JsonLines(path, append=True)

    def record(self, call: Call, outcome: Answer | Failure) -> None:
        if self._header:
            self._file.write(self._header)
            self._header = None
        record: dict[str, object] = {"function": call.name, "arguments": call.arguments}
        if isinstance(outcome, Failure):
            record |= {"results": None, "failure": outcome.cause}
            record |= {} if outcome.timeout is None else {"timeout": outcome.timeout}
        else:
            record["results"] = finite_or_none(outcome)
        self._file.write(record)

    def tell_replayed_failures(self, ledger: Ledger, warn: Callable[[str], None]) -> None:
        failed = (call for call, answer in self.earlier.items() if not np.isfinite(answer).all())
        for name, count in Counter(call.name for call in failed if ledger.has_used(call)).items():
            warn(
                f"{counted(count, 'call')} of {name} had failed in {self._file.path}, and counted "
                "as undefined without a new try. If the cause has passed, add --retry-failed."
            )

    def close(self) -> None:
        self._file.close()


def _lines(path: Path) -> list[bytes]:
    try:
        content = path.read_bytes() if path.is_file() else b""
    except OSError as error:
        raise InputError(f"{path}: {str(error.strerror).lower()}") from None
    return [line for line in content.removeprefix(b"\xef\xbb\xbf").splitlines() if line.strip()]


def _check_header(path: Path, line: bytes, functions: Mapping[str, Any]) -> None:
    try:
        header = json.loads(line)
        theirs = dict(header["functions"]) if header["evaluations"] == FORMAT else None
    except (ValueError, KeyError, TypeError, RecursionError):
        theirs = None
    if theirs is None:
        raise InputError(f"will not append to {path}: it is not a file of evaluations")
    for name in (*functions, *theirs):
        if (was := theirs.get(name)) != (now := functions.get(name)):
            raise InputError(
                f"{path} was made with another function {name}\n"
                f"It had {json.dumps(was)}, and this run has {json.dumps(now)}. Name another file."
            )


def _answers(
    lines: list[bytes], declared: Mapping[str, Declared], timeout: float | None
) -> dict[Call, Answer]:
    answers = {}
    for line in lines:
        # A line that was cut short is called again. So is a call that may now take longer.
        with suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
            record = json.loads(line)
            call = Call(record["function"], tuple(map(float, record["arguments"])))
            size = declared[call.name].size
            answer = np.array(record["results"] or [None] * size, float)
            if answer.shape == (size,) and record.get("timeout", math.inf) >= (timeout or math.inf):
                answers[call] = answer
    # A function that has never worked was set up wrongly, and may have been mended since.
    working = {call.name for call, answer in answers.items() if np.isfinite(answer).any()}
    return {call: answer for call, answer in answers.items() if call.name in working}
