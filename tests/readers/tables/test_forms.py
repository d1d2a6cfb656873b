"""Files as people and programs save them: read in silence, read with a warning, or refused."""

import pytest

from fsqp_cli.core.errors import InputError
from tests.readers.tables.support import read, workbook

NO_VALUE = r"<v ?/>|<v></v>"
HIDDEN_ROW = ('<row r="3"', '<row hidden="true" r="3"')
HIDDEN_B = ("<sheetData>", '<cols><col min="2" max="16384" hidden="1"/></cols><sheetData>')
MERGED = [["Plant", "Cost", None, "Cap"], [None, 2024, 2025, 2024], ["A", 2, 3, 4], ["B", 4, 5, 7]]
FORMULAS = [["t", "y"], [1, 2], ["=A2+1", "=B2*2"], [4, 16]]

#: Each has the column y, with 2.5 and 40.
WITH_Y = {
    "numpy": "# t y z\n1.0e+00 2.5e+00 7\n3.0e+00 4.0e+01 8\n",
    "numpy with commas": "# t,y\n1,2.5\n3,40",
    "numpy with a header of other delimiters": "# t, y\n1 2.5\n3 40",
    "numpy with notes": "# y against the time\n# t y z\n# s m m\n1 2.5 7\n3 40 8\n# the end",
    "numpy, one column": "# y\n2.5\n40",
    "gnuplot": "#t\ty\n1\t2.5\n3\t40",
    "a list of columns": "# Columns: t y\n1 2.5\n3 40",
    "comments above a header": "# y is in m\n# rate 100\nt y a b\n1 2.5 0 0\n# note\n3 40 0 0",
    "a column called #": "#,y\n1,2.5\n2,40",
    "labels that all begin with #": "run,y\n#1,2.5\n#2,40",
    "a quoted #": 'run,y\n"#1",2.5\nB,40',
    "pandas": ",t,y\n0,1,2.5\n1,3,40.0",
    "pandas, printed": "   t     y\n0  1   2.5\n1  3  40.0",
    "pandas, two levels": ",in,out,out\n,t,y,z\na,1,2.5,3\nb,3,40,4",
    "R, write.csv": '"","t","y"\n"1",1,2.5\n"2",3,40',
    "R, write.csv2": '"";"t";"y"\n"1";1;2,5\n"2";3;40',
    "R, write.table": '"t" "y"\n"1" 1 2.5\n"2" 3 40',
    "Markdown": "| t | y |\n|---|---:|\n| 1 | 2.5 |\n| 3 | 40 |",
    "psql": " t |  y\n---+-----\n 1 | 2.5\n 3 |  40",
    "units apart from their names": "Time (s) y [deg C] z\n1 2.5 7\n3 40 8",
    "units in a row": "t y\n(s) (m)\n1 2.5\n3 40",
    "units beside a date": "Date,T,y\nyyyy-mm-dd,°C,%\n2024-01-01,3,2.5\n2024-01-02,4,40",
    "units, one unknown": "t,y\ns,furlong\n1,2.5\n3,40",
    "units under a rule": "t    y\n---  ---\ns    m\n1    2.5\n3    40",
    "units that spell the name": "t,y (mm),age\ns,mm,y\n1,2.5,7\n3,40,8",
    "another case too": "Y,y (K)\n1,2.5\n3,40",
    "spaces and decimal commas": "t y\n1,5 2,5\n3,5 40,0",
    "labels, spaces and decimal commas": "n y\na 2,5\nb 40,0",
    "commas in European headers": "t, s;y, m\n0,1;2,5\n0,2;40",
    "a note on some rows": "t y note\n1 2.5\n3 40 wet",
    "lined up, with spaces in labels": "Food         y\nWhole milk   2.5\nEggs         40",
    "settings above": "Instrument,XZ-1\nRate,1000\ny,5\nPoints,2\n\nt,y\n1,2.5\n3,40",
    "settings straight above": "Operator,Bob\nwhen,y\n2024-01-01,2.5\n2024-01-02,40",
    "settings above dates": "Rate,1000\nGain,2\n\nwhen,y\n12:00,2.5\n12:01,40",
    "groups above": ",Input,Output,\nname,t,y,z\na,1,2.5,3\nb,3,40,4",
    "a margin": ",,\n,t,y\n,1,2.5\n,3,40",
    "a cell on two lines": 't,"y\n(m)",note\n1,2.5,"wet\nand cold"\n3,40,',
    "labels that resemble totals": "n,y\nTotal fat,2.5\nMedia,40",
    "a sheet of the wrong size": workbook(
        [[], [None, "y"], [None, 2.5], [None, 40]],
        [["y"], [100], [300]],
        edits=[('dimension ref="[^"]*"', 'dimension ref="A1"')],
    ),
    "a sheet with notes beside": workbook(
        [["t", "y", None, "by Bob"], [1, 2.5], [3, 40, None, "?"]]
    ),
    "a sheet with saved formulas": workbook(
        [["t", "y"], [1, 2.5], [3, "=16*B2"]], edits=[(NO_VALUE, "<v>40</v>")]
    ),
    "a sheet with formulas that give nothing": workbook(
        [["y"], [2.5], [40], ['=""']], edits=[('<c r="A4"', '<c r="A4" t="str"')]
    ),
}


@pytest.mark.parametrize("ask", ["y", "data: y"])
@pytest.mark.parametrize("form", WITH_Y)
def test_a_column_is_read_in_silence(form, ask):
    numbers, file = read(WITH_Y[form], ask)
    assert (numbers, file.warnings) == ([2.5, 40], ())


SQUARE = [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("content", "ask", "right"),
    [
        ("# two rows\n1,2\n3,4.0", "matrix", SQUARE),
        ("7,2\n3,4", "2", [2, 4]),
        ("1,2.5\n3,4", "1", [1, 3]),
        ("p,7,2,5\nq,3,4,1", "matrix", [[7, 2, 5], [3, 4, 1]]),
        ("n,y\na,10\nb,20\nc,30\nd,20", "y", [10, 20, 30, 20]),
        ("Peak load\n  5\n100", "1", [5, 100]),
        ("Rate,100\nGain,2\nt,y\n0,2\n1,4", "y", [2, 4]),
        ("          A-2   7.5\n        Run 1   2.5", "matrix", [7.5, 2.5]),
        ("m\nm\n2\n4", "m", [2, 4]),
        ("# t y\n1,5 -\n2,5 -", "1", [1.5, 2.5]),
        ("# t y\n1,5 -\n2,5 -", "data: t", [1.5, 2.5]),
        ("My data\n1, 2\n3, 4", "matrix", SQUARE),
        ("n,a,b\n-,K,m\np,1,2\nq,3,4", "matrix", SQUARE),
        ("0.5,3\n-1.433,81842", "matrix", [[0.5, 3], [-1.433, 81842]]),
        ("2024,2025\n1,2\n3,4", "matrix", SQUARE),
        ("from,1,2\n1,1,2\n2,3,4", "matrix", SQUARE),
        ("a\tb\np\t1\t2\nq\t3\t4", "matrix", SQUARE),
        ("Costs,,\n,Plant,2024,2025\n,p,1,2\n,q,3,4", "matrix", SQUARE),
        (
            workbook([[], [None, "Plant", 2024, 2025], [None, "p", 1, 2], [None, "q", 3, 4]]),
            "matrix",
            SQUARE,
        ),
        ("2000;2100\n1500;1800", "matrix", [[2000, 2100], [1500, 1800]]),
        ("0,1,2\n1,0,3\n2,3,0", "matrix", [[0, 1, 2], [1, 0, 3], [2, 3, 0]]),
        ("1,5 2,5\n3,5 4,5", "matrix", [[1.5, 2.5], [3.5, 4.5]]),
        ("1,5 2,5\n3,5 4,5", "2", [2.5, 4.5]),
        ("1,5\n2\n3,25", "1", [1.5, 2, 3.25]),
        ("t,T (K)\n1,300\n2,310", "T", [300, 310]),
        ("M (kg),x\nkg,m\n1,2\n3,4", "m", [1, 3]),
        ("y\t\n1.200,5 €\n950 €\n1.300 €", "y", [1200.5, 950, 1300]),
        ("t\ty\n1\t1.200\n2\t12.500", "y", [1.2, 12.5]),
        ("t,y\n1,1.250\n2,3", "y", [1.25, 3]),
        (workbook(MERGED, merged=["B1:C1", "A1:A2"]), "Cost 2025", [3, 5]),
        (workbook(MERGED, merged=["B1:C1", "A1:A2"]), "Cap", [4, 7]),
        (workbook(MERGED, merged=["B1:C1", "A1:A2"]), "data: Cost_2024", [2, 4]),
        (workbook(MERGED, merged=["B1:C1", "A1:A2"]), "matrix", [[2, 3, 4], [4, 5, 7]]),
    ],
    ids=lambda value: "workbook" if isinstance(value, bytes) else None,
)
def test_a_table_is_read_in_silence(content, ask, right):
    numbers, file = read(content, ask)
    assert (numbers, file.warnings) == (right, ())


@pytest.mark.parametrize(
    ("content", "ask", "taken", "words"),
    [
        ("t,y\n1,2\n#2,30\n3,4", "y", [2, 4], "row 3 begins with '#'"),
        ("t y\n# 1 2 # bad\n2 3\n3 4", "y", [3, 4], "row 2 begins with '#'"),
        ("# y against t\n# t y z\n1 2 3\n5 4 0", "y", [2, 4], "row 1 has 'y' too"),
        ("y\n1\n\n3\n7", "y", [1, 3, 7], "row 3 is blank"),
        ('n,y,c\na,1,"\nb,2,\nc,7,', "y", [1], "a quote joins rows 2 to 4"),
        ("t,y\nticks,furlong\n1,2\n3,4", "y", [2, 4], "row 2 has no numbers"),
        ("t,y\nticks,furlong\n1,2\n3,4", "data: y", [2, 4], "row 2 has no numbers"),
        ("Month,y\nJan,T\nFeb,2\nMar,4", "y", [2, 4], "row 2 has no numbers"),
        ("n,y\nA,m\nB,2\nC,4", "y", [2, 4], "row 2 has no numbers"),
        ("n,y,z\nOats,(est),(none)\nB,2,0\nC,4,0", "y", [2, 4], "row 2 has no numbers"),
        ("t,y\n1,2\n// 2,30\n3,4", "y", [2, 30, 4], "row 3 has '// 2'"),
        ("n,y\na,4\nb,5\nc,7\nMin,4", "y", [4, 5, 7, 4], "row 5 looks like"),
        ("n,y,z\na,4,1\nb,5,2\nc,9,9\nSnitt,6,4", "y", [4, 5, 9, 6], "row 5 looks like"),
        ("a,b,c\nn/a,1,2\n-,3,4", "matrix", SQUARE, "leaves out column 'a'"),
        ("1,,2\n3,,4", "matrix", SQUARE, "leaves out column 2"),
        ("rpm,0.1\n900,5\n950,6", "matrix", [[900, 5], [950, 6]], "'key: 1'"),
        ("Plant,1,2\nA,5,6", "matrix", [[1, 2], [5, 6]], "'header: true'"),
        ("mass,length\nkg,m\n1,2\n3,4", "m", [2, 4], "looks like units"),
        ("n,a,b\no,ab,cd\np,1,2\nq,3,4", "matrix", SQUARE, "row 1 is left out"),
        ("o,ab,5\np,1,2\nq,3,4", "matrix", SQUARE, "row 1 has numbers in it"),
        ("2\n1,2\n3,4.0", "matrix", SQUARE, "row 1 is shorter"),
        ("n,1,2,3\np,7,5,9", "matrix", [[1, 2, 3], [7, 5, 9]], "'header: true'"),
        ("0,1\n1.5,2.5", "matrix", [[0, 1], [1.5, 2.5]], "'header: true'"),
        ("a\tb\np\t1\t2\nq\t3\t4", "b", [2, 4], "one short"),
        (",A,B,C\nN,1,n/a,2\nS,3,n/a,4", "matrix", SQUARE, "leaves out column 'B'"),
        ("n,unit,a,b\np,kg,1,2\nq,kg,3,4", "matrix", SQUARE, "leaves out column 'unit'"),
        (workbook([["a", "b"], [1, 2], [3, 4, 9]]), "matrix", SQUARE, "leaves out column 3"),
        ("n,a,b\np,1,2\np,3,4", "matrix", SQUARE, "the rows have no labels"),
        ("n,a,a\np,1,2\nq,3,4", "matrix", SQUARE, "its columns have no labels"),
        ("Year,a\n2024,1\n2025,7", "matrix", [[2024, 1], [2025, 7]], "'key: 1'"),
        ("n,y,,z\np,1,2,3\nq,3,4,5", "y", [1, 3], "column 3 has numbers but no header"),
        ("n,y\n,2024\np,1\nq,3", "y", [2024, 1, 3], "row 2 has no value in column 'n'"),
        ("t,y\n1,2\n2,3\n4,10\nAvg,5", "y", [2, 3, 10, 5], "row 5 looks like the total or"),
        ("t,y\n1,2\n2,3\n4,10\nRange,8", "y", [2, 3, 10, 8], "row 5 has 'Range'"),
        ("n,y\na,2\nb,3\nc,9\nAll,4.67", "y", [2, 3, 9, 4.67], "row 5 looks like"),
        ("y\n2\n3\n9\n4.67", "y", [2, 3, 9, 4.67], "row 5 looks like"),
        ("n,y\na,2\nb,3\nTotal N,5\nc,9\nd,1", "y", [2, 3, 5, 9, 1], "row 4 looks like"),
        ("n,y\na,2\nb,3\n,5\nc,9\nd,1", "y", [2, 3, 5, 9, 1], "row 4 looks like"),
        ("r,n,y\nN,a,2\nN,Subtotal,2\nS,c,9", "y", [2, 2, 9], "row 3 looks like"),
        ("n,y\na,2\nb,3\nN,5\nc,9\nd,1\nS,10\nUK,15", "y", [2, 3, 5, 9, 1, 10, 15], "row 4"),
        ("n,a,Total\np,1,1\nq,3,3", "matrix", [[1, 1], [3, 3]], "column 'Total' looks like"),
        ("1,2,3\n4,5,9", "matrix", [[1, 2, 3], [4, 5, 9]], "column 3 looks like"),
        ("t\ty\na\t1.200\nb\t950", "y", [1.2, 950], "decimal: ','"),
        ("t,y\n1,5%\n2,7", "y", [0.05, 7], "among percentages"),
        ("a 1,5\nb 2,5", "matrix", [5, 5], "'delimiter'"),
        ("3,05\n2,5", "1", [3, 2], "'delimiter'"),
        ("1,2\n3,4", "matrix", SQUARE, "'decimal'"),
        ("# t y\n1,5 -\n2,5 -", "matrix", [1.5, 2.5], "leaves out column 2"),
        ("# Trial, in May\n#\n# y\n4,11\n5,3", "matrix", [[4, 11], [5, 3]], "'decimal'"),
        ('"V (kWh)" "x (m)"\n1 \n8 596', "matrix", [1, 8596], "read as one column"),
        ("# y by run\n# t (s),y (m),z\n1,2,3\n5,4,0", "y", [2, 4], "row 1 has 'y' too"),
        ("a    b\n1\n3", "matrix", [1, 3], "read as one column"),
        ("1\n     3\n4", "1", [1, 3, 4], "read as one column"),
        ("t y\n1 200\n2\n3 500", "matrix", [1200, 2, 3500], "read as one column"),
        ("n,y\na,2\nb,4\nc,9\nSchnitt,5", "y", [2, 4, 9, 5], "row 5 looks like"),
        ("n,y\na,120\nb,431\nc,905\nSnitt,485", "y", [120, 431, 905, 485], "row 5 looks like"),
        ("Size,0.1,0.2,0.5\na,7,2,3", "matrix", [[0.1, 0.2, 0.5], [7, 2, 3]], "'header: true'"),
        ("10,20,50\n1.5,2.5,0.5", "matrix", [[10, 20, 50], [1.5, 2.5, 0.5]], "'header: true'"),
        ("0\n2.0\n4.25", "matrix", [0, 2, 4.25], "'header: true'"),
        ("id,a\n101,1\n105,7", "matrix", [[101, 1], [105, 7]], "'key: 1'"),
        (workbook([["y"], [2], [9], [4]], edits=[HIDDEN_ROW]), "y", [2, 9, 4], "row 3 is hidden"),
        (workbook([["a", "b"], *SQUARE], edits=[HIDDEN_B]), "matrix", SQUARE, "'b' is hidden"),
        ("Cost matrix\n1,2\n3,4", "matrix", [1.2, 3.4], "'delimiter'"),
    ],
    ids=lambda value: "workbook" if isinstance(value, bytes) else None,
)
def test_a_guess_gets_one_warning(content, ask, taken, words):
    numbers, file = read(content, ask)
    assert (numbers, [words in warning for warning in file.warnings]) == (taken, [True])


@pytest.mark.parametrize(
    ("content", "ask", "words"),
    [
        ("a    y    c\n1    2    7\n3         8\n4    5    9", "y", "row 3 has 2 cells"),
        ("a    y    c\n1         7\n3         8", "y", "row 1 has 3 cells"),
        ("n  y  note\na  1  dry\nb     7\nc  3  dry\nd  4  5\ne  5  ok", "y", "row 3 has 2 cells"),
        ("Peak load y z\n1 2 7\n3 4 8", "y", "row 1 has 4 cells"),
        ("n y\nWhole milk 2\nEggs 3\nOats 4", "y", "row 2 has 3 cells"),
        ("n,y\na,1,5\nb,2,5", "data: y", "row 2 has 3 cells"),
        ("1,2\n3,\n5,6", "matrix", "row 2 has no value"),
        ("n,y,z\nOats,TBD,TBD\nMilk,1,2\nEggs,2,3", "data: y", "row 2 has 'TBD'"),
        ("n,y,z\nOats,low,high\nMilk,1,2\nEggs,2,3", "data: y", "row 2 has 'low'"),
        ("n,y,z\nOats,low,low\nMilk,1,2\nEggs,2,3", "matrix", "row 2 has 'low'"),
        ("t,y\n1,abc\n2,3\n3,4", "matrix", "row 2 has 'abc'"),
        ("t,y\n#REF!,#REF!\n2,3\n3,4", "y", "row 2 has '#REF!'"),
        ("n,a,b\np,1,#DIV/0!\nq,3,#DIV/0!", "matrix", "row 2 has '#DIV/0!' in column 'b'"),
        ("t,e\n1,n/a\n2,n/a", "data: e", "row 2 has 'n/a' in column 'e'"),
        ("t,y\n1,2\nt,y\n3,4", "y", "row 3 repeats the header"),
        ("n,2024,2025\np,1,2\nn,2024,2025\nq,3,4", "2024", "row 3 repeats the header"),
        ("n\ty\na\t1.200 €\nb\t950 €", "y", "decimal: ','"),
        ("n\ty\na\t1.234\nb\t1,234", "y", "decimal: ','"),
        (workbook(FORMULAS), "y", "row 3 has a formula with no saved value"),
        (workbook(FORMULAS, edits=[(NO_VALUE, "<v>0</v>")]), "matrix", "row 3 has a formula"),
        (workbook([["t", "y"], [1, "=A2"], [2, "=A3"]]), "matrix", "row 2 has a formula"),
        (workbook(MERGED, merged=["B1:C1", "A1:A2"]), "Cost", "'Cost 2024', 'Cost 2025'"),
        (workbook([["t", "y"], [1, 5], [2], [3, 7]], merged=["B2:B3"]), "y", "row 3 has no value"),
    ],
    ids=lambda value: "workbook" if isinstance(value, bytes) else None,
)
def test_a_fault_is_refused_with_its_place(content, ask, words):
    with pytest.raises(InputError) as caught:
        read(content, ask)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("content", "ask", "keys", "right"),
    [
        ("n\ty\na\t1.200 €\nb\t950 €", "y", "decimal: ','", [1200, 950]),
        ("n\ty\na\t1.200\nb\t950", "y", "decimal: '.'", [1.2, 950]),
        ("a 1,5\nb 2,5", "matrix", "decimal: ','", [1.5, 2.5]),
        ("1,2\n3,4", "matrix", "delimiter: ','", SQUARE),
        ("1,2\n3,4", "matrix", "decimal: ','", [1.2, 3.4]),
        ("1\n     3\n4", "1", "delimiter: ';'", [1, 3, 4]),
        ("Size,0.1,0.2,0.5\na,7,2,3", "matrix", "header: true", [[7, 2, 3]]),
        ("p\t1\t2\nq\t3\t4", "matrix", "header: false", SQUARE),
        ("3,05\n2,5", "1", "decimal: ','", [3.05, 2.5]),
        ("Cost matrix\n1,2\n3,4", "matrix", "delimiter: ','", SQUARE),
        ("n,1,2,3\np,7,5,9", "matrix", "header: true", [[7, 5, 9]]),
        ("0,1\n1.5,2.5", "matrix", "header: false", [[0, 1], [1.5, 2.5]]),
        ("n,a,b\no,ab,cd\np,1,2\nq,3,4", "matrix", "skip: 1", SQUARE),
        ("Year,a,b\n2024,1,2\n2025,3,4", "matrix", "key: 1", SQUARE),
        ("Peak load y z\n1 2 7\n3 4 8", "2", "header: false", [2, 4]),
        ("t y z\n1 2 3\n4 5 6\nMean 4", "y", "footer: 1", [2, 5]),
    ],
)
def test_the_key_that_a_message_names_settles_it(content, ask, keys, right):
    numbers, file = read(content, ask, keys)
    assert (numbers, file.warnings) == (right, ())
