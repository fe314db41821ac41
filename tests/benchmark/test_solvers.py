import pytest

from madssearch.benchmark import identity, run, solvers
from madssearch.benchmark.solvers import resolve
from madssearch_problems import Problem

USER_FILE = """
from dataclasses import dataclass

def halve(state, factor=0.5):
    yield state.x * factor

@dataclass(frozen=True)
class Shrink:
    factor: float = 0.5
    def __call__(self, state):
        yield state.x * self.factor

def still(problem, max_evals, seed, *, repeats=1):
    for _ in range(repeats):
        problem.fun(problem.x0)
"""


def test_runs_in_one_process_do_not_affect_each_other_and_users_code_is_run(tmp_path):
    (tmp_path / "mine.py").write_text(USER_FILE)
    mine = tmp_path / "mine.py"
    names = ["a=nomad-poll", "b=nomad-poll", f"{mine}:halve", f"{mine}:Shrink:factor=0.25,order_poll=false"]
    names += [f"{mine}:still:repeats=3", "dycors"]
    open_bowl = Problem("bowl", lambda x: x @ x, [8, 8], seeded_start=lambda seed: [8, 8])
    a, b, halve, shrink, still, boxed = run(
        names, open_bowl, tmp_path / "r", seeds=[1], max_evals=12, workers=1
    )
    assert a.f.size == 12
    assert a.f.tolist() == b.f.tolist()
    assert halve.f[:2] == pytest.approx([128, 32], rel=0.3)
    assert shrink.f[:2] == pytest.approx([128, 8], rel=0.5)
    assert still.f.tolist() == [128] * 3
    assert boxed.message.endswith("needs finite bounds on every variable")


def test_a_specification_sets_the_options_of_the_search_and_of_the_loop():
    solver = resolve("Mine=ensemble:formulation=SP5,lam=1e+0,order_poll=False+quadratic")
    ensemble, quadratic = solver.solve.keywords["search"]
    assert (solver.name, ensemble.formulation, ensemble.lam, quadratic.name) == (
        "Mine",
        "SP5",
        1,
        "quadratic",
    )
    assert solver.solve.keywords["order_poll"] is False


def test_extra_nomad_lines_join_the_peers_own():
    solver = resolve("nomad-quad:parameters=[VNS_MADS_SEARCH yes,DIRECTION_TYPE ORTHO N+1 NEG]")
    lines = solver.solve.keywords["parameters"]
    assert lines == (
        "NM_SEARCH no",
        "SPECULATIVE_SEARCH no",
        "VNS_MADS_SEARCH yes",
        "DIRECTION_TYPE ORTHO N+1 NEG",
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("cobila", "did you mean 'cobyla'"),
        ("ensembel:lam=1", "did you mean 'ensemble'"),
        ("ensemble:lamb=1", "did you mean 'lam'"),
        ("ensemble:SP5", "name=value"),
        ("none:order_pol=false", "did you mean 'order_poll'"),
        ("none:order_poll=maybe", "order_poll must be true or false"),
        ("cobyla:first_stp=1", "did you mean 'first_step'"),
        ("missing.py:f", "there is no file"),
        ("missing.py", "file.py:name"),
        ("json:dumpss", "did you mean 'dumps'"),
        (divmod, "neither a solver"),
        (lambda state: [], "has no name"),
    ],
)
def test_a_bad_solver_is_refused_with_its_cause(given, message):
    with pytest.raises(ValueError, match=message):
        resolve(given)


def test_a_setup_follows_options_and_package_versions(monkeypatch):
    names = [
        "cobyla",
        "cobyla:first_step=0.2",
        "nomad",
        "none",
        "none:order_poll=false",
        "ensemble",
        "ensemble:lam=7",
    ]
    before = [identity.digest(resolve(name).setup) for name in names]
    assert len(set(before)) == len(names)
    assert before == [identity.digest(resolve(name).setup) for name in names]
    installed = identity.version
    monkeypatch.setattr(identity, "version", lambda name: "99" if name == "scipy" else installed(name))
    kept = [
        name for name, old in zip(names, before, strict=True) if identity.digest(resolve(name).setup) == old
    ]
    assert kept == ["nomad"]


def test_an_edit_of_this_package_outdates_its_searches_but_no_peer(monkeypatch):
    ours, peer = resolve("none").setup, resolve("nomad").setup
    monkeypatch.setattr(solvers, "own_code", lambda: "edited")
    assert resolve("none").setup != ours
    assert resolve("nomad").setup == peer


def test_an_edit_of_a_users_file_outdates_its_solvers(tmp_path):
    setups = []
    for index, text in enumerate([USER_FILE, USER_FILE, USER_FILE.replace("self.factor", "self.factor**2")]):
        (tmp_path / str(index)).mkdir()
        (tmp_path / str(index) / "mine.py").write_text(text)
        setups.append(resolve(f"{tmp_path / str(index)}/mine.py:Shrink").setup)
    assert setups[0] == setups[1] != setups[2]
