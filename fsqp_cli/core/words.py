"""Splitting a command or a list of options into words, as the platform's shell would."""

import os
import shlex

from fsqp_cli.core.errors import InputError


def split_words(text: str, origin: str) -> list[str]:
    """On Windows, backslashes and apostrophes belong to paths, so only double quotes are syntax."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if os.name == "nt":
        lexer.escape, lexer.quotes = "", '"'
    try:
        return list(lexer)
    except ValueError as error:
        raise InputError(f"{origin}: {str(error).lower()}") from None
