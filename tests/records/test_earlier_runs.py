import pytest

from madssearch.evaluation.programs.output_types import OutputTypes
from madssearch.problem.goal import Goal, Objective
from madssearch.problem.problem import Problem
from madssearch.records.earlier_runs import read_table

CLEAN = "x1,x2,f,c1\n0,0,5,-2.5\n1.5,-1,1250.25,0.125\n"
ROWS = [[0, 0, 5, -2.5], [1.5, -1, 1250.25, 0.125]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(data, goal=None):
    said = []
    data = data.encode() if isinstance(data, str) else data
    found = read_table(data, "runs.csv", Problem.unbounded(2, goal=goal or Goal()), said.append)
    return [[*e.x, e.outputs.f, *e.outputs.c] if not e.outputs.failed else None for e in found], " ".join(
        said
    )


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        GERMAN,
        GERMAN.replace("1250", "1.250"),
        GERMAN.replace("1250", "1\N{NO-BREAK SPACE}250").encode("cp1252"),
        CLEAN.replace("1250.25", '"1,250.25"'),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "# " + CLEAN.replace(",", "   "),
        "sep=;\nVersuche, März;;;\n;;;\n" + GERMAN.replace("c1\n", "c1\nmm;mm;kg;-\n") + ";;;\n",
        'c1,Remark,F,X_2 (mm),x[1],run\n-2.5,"two\nlines",5,0,0,1\n\n0.125,,1250.25,\N{MINUS SIGN}1,1.5,2',
        ",x0,x1,objective,c0\n0,0,0,5,-2.5\n1,1.5,-1,1250.25,0.125\n",
        "| x1 | x2 | f | c1 |\n|---|---|---|---|\n| 0 | 0 | 5 | -2.5 |\n| 1.5 | -1 | 1250.25 | 0.125 |\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(data):
    assert read(data) == (ROWS, "")


def test_other_names_are_taken_in_order_and_a_warning_says_how():
    rows, said = read(
        "Trials\nrun,width,height,mass,stress,who\n1,0,0,5,-2.5,AB\n2,1.5,-1,1250.25,0.125,CD\n"
    )
    assert rows == ROWS and "x1 = width, x2 = height, f = mass, c1 = stress" in said


def test_a_row_without_outputs_is_a_failure_and_its_line_is_named():
    rows, said = read(CLEAN + "2,2,#DIV/0!,1\n3,3\n")
    assert rows == [*ROWS, None, None] and "line 4, line 5" in said


def test_a_programs_table_holds_an_equality_as_printed():
    rows, _ = read(CLEAN, OutputTypes.parse("EQPB OBJ").goal)
    assert rows[0] == [0, 0, 5, -2.5 - 1e-6, 2.5 - 1e-6]
    with pytest.raises(ValueError, match="has 2 constraints, but there are 1"):
        read(CLEAN, OutputTypes.parse("OBJ PB PB").goal)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN + "#N/A,1,2,3\n", "line 4: x1 has no finite value: '#N/A'"),
        (CLEAN + "1,1,about 2,3\n", "line 4: f: 'about 2' is not a number"),
        (CLEAN + "1,5,1,2,3\n", "line 4: expected 4 values, but found 5"),
        (GERMAN + "1;1;1.234;0\n", "line 4: f: '1.234' may mean 1.234 or 1234"),
        ("x1\tx2\tf\n1\t2\t1,234\n", "line 2: f: '1,234' may mean"),
        (CLEAN.replace(",f,", ",c2,"), "line 1: the column f is missing"),
        (CLEAN.replace("c1", "x3"), "3 variables, but the problem has 2"),
        (CLEAN.replace("c1", "c2"), "where c1 was expected"),
        (CLEAN.partition("\n")[2], "line of names"),
        (CLEAN.partition("\n")[0], "holds no evaluations"),
        (b"PK\3\4", "save the sheet as CSV"),
    ],
)
def test_what_is_damaged_or_ambiguous_is_named(data, message):
    with pytest.raises(ValueError, match=message):
        read(data)


@pytest.mark.parametrize("goal", [Goal((Objective("f", vector=True),)), OutputTypes.parse("OBJ PB OBJ").goal])
def test_several_objectives_are_read_from_numbered_columns(goal):
    [found] = read_table(
        b"x1,x2,F_2,c1,f1\n0,1,2,3,4\n", "runs.csv", Problem.unbounded(2, goal=goal), pytest.fail
    )
    assert (found.outputs.objectives, found.outputs.c.tolist()) == ((4, 2), [3])
    with pytest.raises(ValueError, match="each objective needs one column"):
        read(CLEAN, goal)


def read_named(text, **choices):
    said, goal = [], Goal((Objective("T"),), ())
    problem = Problem.unbounded(2, names=["t", "failed"], goal=goal, choices=choices)
    found = read_table(text.encode(), "runs.csv", problem, said.append)
    return [[*e.x, e.outputs.f] for e in found], " ".join(said)


def test_users_names_are_told_apart_from_each_other_and_from_ours():
    assert read_named("T,failed,t\n1,1,3\n") == ([[3, 1, 1]], "")
    with pytest.raises(ValueError, match="the column T is missing"):
        read_named("t,failed,mass\n1,2,3\n")
    with pytest.raises(ValueError, match="such as t,failed,T"):
        read_named("")


@pytest.mark.parametrize("names", ["t,failed,T,T", "t,failed,T,t", "t,FAILED,T,Failed (mm)"])
def test_two_columns_of_one_needed_name_are_refused(names):
    with pytest.raises(ValueError, match=r"line 1: .*(stands 2 times|mean the same)"):
        read_named(f"{names}\n1,2,3,4\n")
    for ours in ("x1,x2,f,f", "x1,x2,f,c,c", "x1,x1,f", "x1,x2,f,c1,C1"):
        with pytest.raises(ValueError, match=r"line 1: .*mean"):
            read(f"{ours}\n" + ",".join("1" for _ in ours.split(",")))


def test_choices_are_found_as_a_spreadsheet_shows_them_and_others_are_left_out():
    text = "t,failed,T\nTRUE,0.333333,1\n7,2,2\ntitanium,2,3\n"
    rows, said = read_named(text, t=["007", "True"], failed=[1 / 3, 2.0])
    assert rows == [[1, 0, 1], [0, 1, 2]] and "line 4 has 'titanium'" in said
