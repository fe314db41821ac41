from madssearch.cli.main import main


def test_the_list_names_solvers_and_problems(capsys):
    assert main(["bench", "--list"]) == 0
    assert {"auto", "nomad-quad", "welded-beam", "hs117"} <= set(capsys.readouterr().out.split())
