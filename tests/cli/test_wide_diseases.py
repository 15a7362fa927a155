"""The command, on a table with a column for each disease."""

import pytest

WIDE = "id,pop,lung,oral\nc,9000,30,4\na,8000,22,<3\nb,7000,11,\n"
LONG = "id,pop,site,y\nc,9000,lung,30\nc,9000,oral,4\na,8000,lung,22\na,8000,oral,<3\nb,7000,lung,11\nb,7000,oral,\n"
FLAGS = {"formula": "y ~ bym2(id, across=site)", "expected": None, "population": "pop"}


def test_a_wide_file_gives_the_long_files_results(run):
    done = run(WIDE, diseases="lung,oral", **FLAGS)
    assert done.risk.equals(run(LONG, **FLAGS).risk)
    assert done.noted("Read the columns 'lung' and 'oral'") and "lung (63) and oral (4)" in done.out


@pytest.mark.parametrize(
    ("flags", "words"),
    [({"wide": True}, "lung (63) and oral (4)"), ({"diseases": "A=oral,B=lung"}, "A (4) and B (63)")],
)
def test_a_dry_run_shows_each_diseases_cases(run, flags, words):
    done = run(WIDE, dry_run=True, **flags, **FLAGS)
    assert done.status == 0 and words in done.out


def test_without_a_flag_the_error_names_it(run):
    done = run(WIDE, **FLAGS)
    assert done.status == 2 and "--diseases A,B" in done.err and "diseases=" not in done.err
