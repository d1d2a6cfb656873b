"""Files that this release wrote, and programs written against it. None of them may be edited."""

from tests.releases import promises


@promises.each_program(__file__)
def test_a_program_still_runs(program):
    promises.check_program_runs(program)


def test_the_problem_file_means_the_same():
    promises.check_same_meaning("wide.yaml")


def test_the_result_is_a_start():
    promises.check_is_a_start("wide.yaml", "result.json")


def test_the_trace_is_replayed_whole():
    promises.check_trace_is_replayed_whole()


def test_the_journal_spares_every_solve():
    promises.check_journal_spares_every_solve(
        ("batch", "wide.yaml", "hs071"), ("sweep", "wide.yaml", "--vary", "volume=[300, 330]")
    )
