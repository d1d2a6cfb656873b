"""The three tables of the FFSQP guide, run again with the published method.

python benchmarks/guide_tables.py
"""

import csv
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import fsqp_cli


class Row(NamedTuple):
    published: dict[str, str]
    ours: fsqp_cli.Result

    @property
    def iterations(self):
        return int(self.published["iter"])


def rerun():
    """Each run that the guide finished, with its own tolerances and with symbolic gradients."""
    problems = {}
    for table in sorted((Path(__file__).parent / "reference").glob("table*.csv")):
        for row in csv.DictReader(table.read_text().splitlines()):
            name = row["problem"]
            if row["iter"]:
                problems[name] = problems.get(name) or fsqp_cli.load(name)
                options = {key: row[key] for key in ("eps", "epseqn") if key in row}
                mode = {"AL": 100, "NL": 110}[row["mode"]]
                yield Row(row, fsqp_cli.solve(problems[name], classic=True, mode=mode, **options))


def agreement(rows):
    """The rows with the same iterations, those within one or 10%, and the mean ratio of ncallf."""
    gaps = [(abs(row.ours.iterations - row.iterations), row.iterations) for row in rows]
    return (
        sum(gap == 0 for gap, _ in gaps),
        sum(gap <= max(1, 0.1 * published) for gap, published in gaps),
        geometric_mean(row.ours.ncallf / int(row.published["ncallf"]) for row in rows),
    )


def main():
    rows = list(rerun())
    print(f"{'':13}{'iter':>10}{'ncallf':>13}{'ncallg':>13}{'objective':>32}")
    print(
        f"{'':13}{'ours guide':>10}{'ours  guide':>13}{'ours  guide':>13}{'ours':>16}{'guide':>16}"
    )
    for guide, ours in rows:
        print(
            f"{guide['problem']:10}{guide['mode']:3}{ours.iterations:4}{guide['iter']:>6}"
            f"{ours.ncallf:6}{guide['ncallf']:>7}{ours.ncallg:6}{guide['ncallg']:>7}"
            f"{ours.objective:16.8e}{guide['objective']:>16}",
            *[ours.status] * bool(ours.inform),
        )
    same, near, calls = agreement(rows)
    print(
        f"\nOf {len(rows)} runs, {same} take the same iterations and {near} are within one or 10%. "
        f"ncallf is {calls:.3f} times the guide's, in geometric mean."
    )


if __name__ == "__main__":
    main()
