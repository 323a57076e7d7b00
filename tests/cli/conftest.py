import csv
import io
from dataclasses import dataclass

import pytest

from annstore.cli import main

SHOPS = """\
shop,name,x,y,weight
10,Anchor,0,0,1
20,Beacon,3,0,2
-30,Corner,-6,-8,1
"""


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    def column(self, name, kind=str):
        assert self.status == 0, self.err
        return [kind(row[name]) for row in csv.DictReader(io.StringIO(self.out))]

    @property
    def ids(self):
        return self.column("id", int)


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Run a command line in this process, in a folder that holds shops.csv and homes.csv."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shops.csv").write_text(SHOPS)
    (tmp_path / "homes.csv").write_text("home,x,y\nnear,1.9,0\nmiddle,2.1,0\nfar,6.1,0\n")

    def run(line, *more):
        capfd.readouterr()
        return Outcome(main([*line.split(), *more]), *capfd.readouterr())

    return run


@pytest.fixture
def shops(run):
    """The same, with shops.ann built."""
    built = run("build shops.csv -o shops.ann --coords x,y --ids shop --weights weight --keep name --eps 0")
    assert built.status == 0, built.err
    return run
