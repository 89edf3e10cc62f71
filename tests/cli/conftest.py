import shutil

import pytest
from commands import Outcome

import glmcore
from glmcore._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("beetles", "ships"):
        shutil.copyfile(glmcore.example_path(name), f"{name}.csv")
    return lambda *arguments: Outcome(main(arguments), *capsys.readouterr())
