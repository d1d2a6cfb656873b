"""Fonts for the letters that Matplotlib's own lacks, such as those of a Chinese name."""

from collections.abc import Iterator
from contextlib import suppress

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

_USUAL = "DejaVu Sans"


def cover_all_letters(figure: Figure) -> None:
    texts = figure.findobj(Text)
    letters = {ord(letter) for text in texts for letter in text.get_text() if not letter.isspace()}
    letters -= font_manager.get_font(font_manager.findfont(_USUAL)).get_charmap().keys()
    if letters and (families := list(_families_with(letters))):
        for text in texts:
            text.set_fontfamily([_USUAL, *families])


def _families_with(letters: set[int]) -> Iterator[str]:
    """The folders are searched, since Matplotlib's list leaves out fonts newer than itself."""
    paths = font_manager.findSystemFonts()
    # A font with a short name is seldom bold or slanted. The last resort has a box for each letter.
    for path in sorted(
        paths, key=lambda path: ("serif" in path.lower(), "bold" in path.lower(), len(path), path)
    ):
        with suppress(OSError, RuntimeError, ValueError):
            font = font_manager.get_font(path)
            found = {letter for letter in letters if font.get_char_index(letter)}
            if (
                found
                and font.scalable
                and "lastresort" not in font.family_name.lower().replace(" ", "")
            ):
                font_manager.fontManager.addfont(path)
                letters = letters - found
                yield font.family_name
        if not letters:
            return
