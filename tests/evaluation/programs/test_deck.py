import sys

from madssearch.evaluation.programs.deck import Deck, Source
from madssearch.evaluation.programs.template import Template


def found_by(code, tmp_path, sources, inputs=()):
    deck = Deck(sys.executable, [Template(("-c",)), Template((code,))], dict(inputs), {}, sources)
    ending = deck.run({}, tmp_path / "run")
    assert not ending.fault
    return {name: found.value for name, found in deck.find_outputs(tmp_path / "run", ending).items()}


def test_a_result_that_was_copied_in_does_not_pass_for_a_new_one(tmp_path):
    (case := tmp_path / "case").mkdir()
    (case / "out.txt").write_text("m = 1")
    assert found_by("", tmp_path, {"m": Source("case/out.txt")}, {"case": case}) == {}
    assert (case / "out.txt").exists()


def test_no_value_is_taken_from_before_the_gap_in_a_long_log(tmp_path):
    code = "print('a = 1'); print('.' * 2**24); print('a = 2'); print('.' * 2**16); print('b = 3')"
    assert found_by(code, tmp_path, {"a": Source(), "b": Source()}) == {"b": 3}
