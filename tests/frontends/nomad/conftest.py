import pytest

from madssearch.frontends.nomad.job import NomadJob
from madssearch.frontends.nomad.lines import Parameters
from madssearch.frontends.nomad.statement import Given, read_dimension


@pytest.fixture
def job(folder):
    def read(text):
        (folder / "p.txt").write_text(text, encoding="utf-8")
        parameters = Parameters.from_file(folder / "p.txt")
        return NomadJob(parameters, Given.nothing(read_dimension(parameters)), search="none")

    return read
