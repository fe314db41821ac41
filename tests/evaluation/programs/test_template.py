import pytest

from madssearch.evaluation.programs.template import Template

DESIGN = {"bias": 2e-5, "n": 3, "on": True}


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("i={{ bias }} m={{n}} {{ on }}", "i=2e-05 m=3 true"),
        ("|{{ bias:9.2e }}|{{ n : 4d }}|", "| 2.00e-05|   3|"),
        ("{{ 2*n + 1 }} {{ n / 2 }} {{ max(1e5 * bias, 1):5.2f }} {{ `n`:2d }}", "7 1.5  2.00  3"),
        ("{bias} $n ${n} {% n %} {# {{{ n }}*2}", "{bias} $n ${n} {% n %} {# {3*2}"),
        ('{{1, 2.5e3}} {{1}, {n}} {{ "{{" }}n}}', "{{1, 2.5e3}} {{1}, {n}} {{n}}"),
    ],
)
def test_only_the_places_change(text, filled):
    assert Template.from_text(text, DESIGN).text(DESIGN) == filled


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "cp1251", "shift_jis"])
def test_a_deck_keeps_its_bytes(encoding):
    text = f"* {'Ѓ' if encoding == 'cp1251' else '°'}\r\nm=%s\r\n\x1a"
    assert Template.from_bytes((text % "{{ n }}").encode(encoding), DESIGN).data(DESIGN) == (text % 3).encode(
        encoding
    )


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ("{{ bais }}", "did you mean 'bias'"),
        ("{{ 2 n }}", "not a formula"),
        ("{{ 2*bais }}", "only on variables.*'bias'"),
        ("{{ n }", "not closed"),
    ],
)
def test_a_bad_place_is_refused_with_its_line(place, cause):
    with pytest.raises(ValueError, match=f"line 3: .*{cause}"):
        Template.from_text(f"{{{{ n }}}}\n\n{place}", DESIGN)


def test_a_number_is_written_as_the_program_will_read_it():
    template = Template.from_text("{{ x }},{{ x:21 }},{{ x }}e-3,{{ x:.15e }}", ["x"])
    assert template.text({"x": 7.302535485473438e-06}).split(",") == [
        "7.30253548547344e-06",
        " 7.30253548547344e-06",
        "0.00000730253548547344e-3",
        "7.302535485473438e-06",
    ]


def test_a_huge_grid_point_fits_the_field_and_a_seed_keeps_its_digits():
    template = Template.from_text("{{ n }}", ["n"])
    assert [template.text({"n": n}) for n in (int(3e21), 2**64 - 1)] == ["3e+21", str(2**64 - 1)]
