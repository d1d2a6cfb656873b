"""CSV data as spreadsheets save it."""

import pytest

from tests.readers.yaml.support import load, refusal


def problem(extra=""):
    return f"variables:\n  x: {{start: {{csv: d.csv, column: peak load{extra}}}}}"


SAME_TABLE = {
    "commas": "t,peak load\n1,1.5\n2,-2000\n",
    "semicolons": "t;peak load\r\n1;1,5\r\n2;-2000\r\n",
    "tabs": "t\tpeak load\n1\t1.5\n2\t-2e3",
    "tabs and decimal commas": "t\tpeak load\n1\t1,5\n2\t−2000",
    "quoted decimal commas": 't,peak load\n1,"1,5"\n2,-2000',
    "a title": "Peak load\nMeasured, roughly; in May\n\nt,peak load\n1,1.5\n2,-2000",
    "blank rows": "\n,\nt,peak load,\n1,1.5,\n,,\n\n2,-2000,\n ,\n",
    "a padded header": ' t , "Peak  LOAD" \n1, 1.5 \n2, -2000',
    "an Excel hint": "sep=:\nt:peak load\n1:1.5\n2:-2000",
    "a unit in the header": "t,Peak load (kN)\n1,1.5\n2,-2000",
    "a row of units": "t,peak load\ns,kN\n1,1.5\n2,-2000",
    "a row of dashes": "t,peak load\n-,-\n1,1.5\n2,-2000",
    "money": 't,peak load\n1,$1.50\n2,"($2,000.00)"',
    "euros": "t;peak load\n1;1,50 €\n2;-2.000,00 €",
    "percentages": "t,peak load\n1,150%\n2,-200000 %",
    "lined up with spaces": "t   peak load\n1   1.5\n2   -2000",
    "single spaces": 't "peak load"\n1 1.5\n2 -2000',
    "one column": "peak load\n1,5\n-2000",
    "grouped thousands": 't,peak load\n1,1.5\n2,"-2,000.00"',
    "grouped in German": "t;peak load\n1;1,5\n2;-2.000",
    "grouped in French": "t;peak load\n1;1,5\n2;-2\u202f000,0",
    "settled by another column": "t;peak load\n0,1;1,500\n0,2;-2.000",
    "commas in a header": "t (s, UTC);peak load\n1;1,5\n2;-2000",
    "full-width digits": "peak load\n１．５\n－２０００",
    "a Markdown fence": "```csv\nt,peak load\n1,1.5\n2,-2000\n```\n",
    "utf-16": "é\tpeak load\n1\t1.5\n2\t-2000".encode("utf-16"),
    "a byte-order mark": "peak load,t\n1.5,1\n-2000,2".encode("utf-8-sig"),
    "windows-1252": "°C;peak load\r1;1,5\r2;-2000".encode("cp1252"),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_a_column_is_read(form):
    assert load(problem(), d=SAME_TABLE[form]).problem.start.tolist() == [1.5, -2000]


@pytest.mark.parametrize(
    ("content", "key", "setting", "value"),
    [
        ("t;peak load\n1;1,234", "decimal", "','", 1.234),
        ("t;peak load\n1;1,234", "decimal", "'.'", 1234),
        ("t;peak load\n1;1.234", "decimal", "comma", 1234),
        ("a,peak load,b;peak load\n1,2,3;4", "delimiter", "';'", 4),
        ("t:peak load\n1:2", "delimiter", "':'", 2),
        ("t,peak load\nold,none\nt,peak load\n1,7", "skip", "2", 7),
    ],
)
def test_an_unclear_file_names_the_key_that_settles_it(content, key, setting, value):
    assert key in refusal(problem(), d=content)
    assert load(problem(f", {key}: {setting}"), d=content).problem.start.tolist() == [value]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("secret,peak load\nsecret,1\n\nsecret,n/a", "row 4 has 'n/a'"),
        ("secret,peak load\nsecret,nan", "row 2 has 'nan'"),
        ("secret,peak load\nsecret,1e999", "row 2 has '1e999'"),
        ("secret,peak load\nsecret,1\nsecret,", "row 3 has no value"),
        ("secret,peak load\nsecret,1,5", "row 2 has 3 cells"),
        ("secret;peak load\nsecret;1,5\nsecret;2.5", "row 3 has '2.5'"),
        ("secret,peak load\nsecret,1\nTotal,1", "row 3 looks like a total"),
        ("peak load,peak load\nsecret,1", "two columns"),
        ("t,peak lode\nsecret,1", "The columns are 't', 'peak lode'."),
        ("secret,peak lode\nsecret,secret", "no table of numbers"),
        ("secret,peak load\n", "no rows"),
        ("\n", "empty"),
        ("secret\0\0\1\2", "not a text file"),
    ],
)
def test_a_fault_gives_its_row_and_quotes_only_its_cell(content, words):
    message = refusal(problem(), d=content)
    assert message.startswith("problem.yaml:2:20: 'd.csv': ")
    assert words in message
    assert "secret" not in message
