"""The classic calling sequence in GNU Octave: `fsqp.m`, and the process that serves it."""

from pathlib import Path

#: The folder to add to Octave's path.
FOLDER = Path(__file__).resolve().parent
