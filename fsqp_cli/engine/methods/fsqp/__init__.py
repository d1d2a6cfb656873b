"""FSQP as published. `loop` is the way in.

The numbers in its formulas are those of the User's Guide for FFSQP Version 3.7 (Zhou, Tits and
Lawrence, 1997), which comments call the guide.
"""
