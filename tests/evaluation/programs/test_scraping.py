import json
import random

import numpy as np
import pytest

from madssearch.core.text import decode_log
from madssearch.evaluation.programs import scraping
from madssearch.evaluation.programs.scraping import find_by_default


def mass(text, **more):
    return find_by_default(text, ["mass"], **more).get("mass")


def test_a_number_comes_back_right_or_not_at_all(readable, misread):
    assert not misread(lambda text: mass(f"mass = 77\nmass = {text}\n"))
    assert {text: mass(f"mass = {text}\n").value for text in readable} == readable


@pytest.mark.parametrize("row", ["0.1\t-0.3\t0.4", "0.1\t0.3\t-0.2", "0.1, 0.3", "0.1 .3", "0.1; +3"])
def test_a_row_is_refused_whatever_its_signs(row):
    assert mass(f"mass:\t{row}").cause == "more than one plain number stands there"


@pytest.mark.parametrize(
    "later",
    [
        "MASS = 7",
        "  Mass:7",
        "\x1b[32mmass\x1b[0m = 7",
        "mass = 123456\x1b[2K\x1b[1Gmass = 7",
        '{"MASS": 7}',
        '{\n "mass": 7,\n "wing": {\n  "mass": 3\n }\n}',
        '{"a": 1,\n{"mass": 7}',
        "mass = failed\nmass = 7",
        "Error: no mass\nmass = 7",
        "mass = 7.04\nmass = 7",
    ],
)
def test_a_later_line_decides(later):
    assert mass(f"mass = 5\n{later}").value == 7


@pytest.mark.parametrize(
    "later",
    [
        "mass: converged",
        " meas tran mass trig v(out) val=0.1 rise=1 failed!",
        'Measurement "mass" FAIL\'ed',
        "*ERROR in the mass calculation",
        "could not compute the mass",
        "Mass iteration failed",
        "Mass iteration failed, using the last value",
        "Mass iteration failed, using QR, which failed too",
        "mass failed, using QR",
        "Mass: none",
        "== mass failed ==",
        "== mass = 7 ==",
        "mass ==",
        "[12:00:01] mass = 7",
        "INFO mass = 7",
        "step = 3, mass = 7",
        "mass = 6, mass = 7",
        "Final mass: 7",
        "The mass is 7",
        "mass [kg] = 7",
        "mass ....... 7",
        "mass    7 kg",
        "| mass | 7 |",
        "mass -> 7",
        "mass := 7",
        "mass > 1e9",
        "{'mass': 7}",
        '{"mass": ',
        '{"mass": 1,5}',
        '{"mass": "7"}',
        '{"mass": {"value": 7}}',
        '{"a": 1}{"mass": 7}',
    ],
)
def test_a_later_line_outside_the_grammar_is_a_failure_that_shows_it(later):
    found = mass(f"mass = 5\n{later}\ndone\n")
    assert isinstance(found.value, str) and found.cause and found.line == 2 and found.text in later


DECOYS = [
    "wing mass = 3",
    "wing_mass = 3",
    "wing.mass = 3",
    "mass flow = 3",
    "mass/area = 3",
    "cost / mass = 3",
    "mass (dry) = 3",
    "mass2 = 3",
    "biomass: 3",
    "max(mass) = 3",
    "# mass = 3",
    "mass error: 1e-9",
    "mass <= 3",
    "== mass ==",
    "Mass iteration failed, using QR",
    "mass matrix assembled",
    "Writing the mass to disk",
    "0 failed in the mass balance",
    " meas tran delay when mass=3 failed!",
    '{"wing": {"mass": 3}, "mass.wing": 3}',
    "solver\n{\n    tolerance 1e-06;\n}",
    "caf\xe9 at: 12:30",
    "",
]


@pytest.mark.parametrize("later", [*DECOYS, "Summary: mass = 5.1 kg", "Final mass: 5.1234", "Mass = 5.12"])
def test_other_names_and_summaries_leave_a_value_alone(later):
    assert mass(f"mass = 5.1234\n{later}\n").value == 5.1234


PLAIN = ["{!r}".format, "{:.17g}".format, "{:+25.16E}".format, lambda v: f"{v:.16e}".replace("e", "D")]
ODD = [
    "{:,.17g}".format,
    "{:_.17g}".format,
    float.hex,
    lambda v: f"{v:,.17g}".replace(",", " "),
    lambda v: repr(v).replace(".", ","),
    lambda v: f"{v:.16e}".replace("e", " E"),
    lambda v: f"{v:.16e}".replace("e", " x 10^"),
    lambda v: f"{v:.16e}".replace("e", ""),
    lambda v: repr(v).replace("-", "- "),
    lambda v: f"{v / 1000!r}k",
    lambda v: f"{v * 100!r}%",
    lambda v: "{} / {}".format(*v.as_integer_ratio()),
    lambda v: "*" * 12,
]
LINES = ["mass = {}", "MASS:{} kg", "\t\x1b[1mMass\x1b[0m   =  {};", "mass = 9\rmass = {} at= 3"]
ODD_LINES = ["mass {}", "12:30 mass={}", "final mass = {}", "{{'mass': {}}}"]


def test_a_value_among_decoys_comes_back_right_or_not_at_all():
    rng = random.Random(0)
    for _ in range(1500):
        value = (
            rng.choice([-1, 1]) * round(rng.uniform(1, 10), rng.randrange(9)) * 10.0 ** rng.randint(-20, 9)
        )
        spell, line = rng.choice(PLAIN * 3 + ODD), rng.choice(LINES * 3 + ODD_LINES)
        before = rng.choices([*DECOYS, "mass = 0.777", '{"mass": 0.777}', "mass = N/A"], k=5)
        lines = ["mass = 0.777", *before, line.format(spell(value)), *rng.choices(DECOYS, k=3)]
        text = rng.choice(["\n", "\r\n"]).join(lines)
        found = mass(decode_log(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))))
        is_plain = spell in PLAIN and line in LINES
        assert found.value == value or (found.cause and not is_plain), text


def test_capitals_count_in_a_symbol_and_between_known_names():
    assert find_by_default("T = 300\nt = 2\nat: t = 3", ["T"])["T"].value == 300
    assert find_by_default("M = 2;", ["m"])["m"].value == 2
    assert mass("mass = 5\nMass = 3", known=["Mass"]).value == 5


def test_a_last_line_that_has_lost_its_exponent_is_cut_short():
    for end in ("1.2", "1.234500e-0"):
        assert "ends inside" in mass(f"mass = 1.234500e-05\nmass = {end}").cause
    assert mass("mass = 1.234500e-05\nmass = 1.2\n").value == 1.2


def test_other_outputs_come_along_by_the_same_rules_but_not_the_chatter():
    text = 'Total time = 3\nTotal mass = 4\nv(out) = 1\nat: 12:30\n{"wing": {"lift": 2}}\n'
    assert list(find_by_default(text, ["Total mass"])) == ["Total mass", "v(out)", "wing.lift"]
    assert find_by_default("sag = 1\nfinal SAG = 2", [])["sag"].cause
    found = find_by_default("".join(f"node{i} = {i}\n" for i in range(5000)), ["node4999"])
    assert len(found) < 300 and (found["node4999"].value, found["node4999"].line) == (4999, 5000)


def test_an_array_is_whole_and_the_latest():
    entries = "".join(f"mass[{i}] = {i}\n" for i in range(300))
    assert len(find_by_default(entries, ["mass"])) == 300
    later = find_by_default(entries + '{"mass": [1, 2]}', ["mass[1]"])
    assert list(later) == ["mass"] and np.array_equal(later["mass"].value, [1, 2])
    assert mass("mass[0] = 1\nmass[2] = 3").cause == "mass[1] is missing"
    assert find_by_default('{"mass": [1, 2]}\nmass[1] = 7', ["mass"])["mass"].cause


@pytest.mark.parametrize(
    "block", ["solver\n{\n  tolerance 1;\n}\n", '{"a":\n', '{"a": [\n1,\n', '{"a": 1}\n']
)
def test_the_json_decoder_sees_each_character_a_few_times(block, monkeypatch):
    sizes = []

    def decode(text):
        sizes.append(len(text))
        return json.JSONDecoder().raw_decode(text)

    monkeypatch.setattr(scraping._DECODER, "raw_decode", decode)
    text = block * 3000 + "mass = 7\n"
    assert mass(text).value == 7 and 0 < sum(sizes) < 5 * len(text)


@pytest.mark.parametrize("text", ['{"mass": 7, "Mass": 3}', '{"Mass": 3, "mass": 7}'])
def test_the_exact_key_of_an_object_goes_before_one_in_other_capitals(text):
    assert mass(text).value == 7


@pytest.mark.parametrize(
    ("later", "stays"),
    [
        ('{"wing": null}', False),
        ('{"wing": "failed"}', False),
        ('{"wing": {"a": 1}}', True),
        ("wing = 3", True),
    ],
)
def test_a_later_object_without_the_inner_one_takes_its_values_back(later, stays):
    found = find_by_default(f'{{"wing": null}}\n{{"wing": {{"lift": 5}}}}\n{later}\n', ["wing.lift"])
    assert (found["wing.lift"].value == 5) == stays


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("N mm", "N.mm"),
        ("[kg / h]", "kg/h"),
        ("m s-1, at the tip", "m.s-1"),
        ("kW h (total)", "kW.h"),
        ("sq mm in all", "mm2"),
        ("square metres", "metres2"),
        ("lbf/sq. in", "lbf/in2"),
        ("cubic feet", "feet3"),
        ("cuts", "cuts"),
        ("mm min", "mm"),
        ("kN T", "kN"),
        ("l / min", "l/min"),
        ("mm T = 3", "mm"),
        ("kg / part", "kg"),
    ],
)
def test_a_unit_may_have_spaces_in_it(text, unit):
    assert mass(f"mass = 7 {text}\n").unit == unit


@pytest.mark.parametrize(
    ("text", "respelt"),
    [
        ("mass = 5\nMASS = 7", "MASS"),
        ("mass = N/A\nMASS = 7", "MASS"),
        ("mass = 7 g\nMASS = 7 kg", "MASS"),
        ("mass = 7\nMASS = 7", ""),
        ("MASS = 5\nMASS = 7", ""),
    ],
)
def test_a_line_in_other_capitals_is_marked_if_it_changes_the_number(text, respelt):
    assert mass(text).respelt == respelt


@pytest.mark.parametrize(
    ("text", "stays"),
    [
        ("error = 7\nError: none", True),
        ("error = 7\nerror: none", False),
        ("error = 7\nError = None", False),
        ("error = 7\nError: no mesh", False),
        ("Error: 7\nError: none", False),
    ],
)
def test_a_status_line_is_no_value_of_an_output_named_error(text, stays):
    assert (find_by_default(text, ["error"])["error"].value == 7) == stays
