"""From events and results to logs, tables, files and plots.

Nothing here imports click. Rich is imported only for a terminal, and Matplotlib only to draw.
"""
