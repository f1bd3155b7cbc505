"""Running the command line in an empty folder."""

import pytest

from jaxgames.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line):
        status = main(line.split())
        captured = capsys.readouterr()
        return status, captured.out + captured.err

    return call
