"""The classic calling sequence in GNU Octave: `fsqp.m`, which `bridges.served` answers."""

from pathlib import Path

#: The folder to add to Octave's path.
FOLDER = Path(__file__).resolve().parent
