import csv
import io
import json
import shlex
from pathlib import Path

import pytest

from leastwise._cli import main

# y = 2x + 5 + 0.1·(1, −1, −1, 1, 1, −1, −1, 1). The residuals are orthogonal to the line, so a = 2 and b = 5 exactly.
LINE = "x,y\n1,7.1\n2,8.9\n3,10.9\n4,13.1\n5,15.1\n6,16.9\n7,18.9\n8,21.1\n"


class Shell:
    """Runs `leastwise` in this process, in an empty folder that holds line.csv."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, command, status=0):
        found = main(shlex.split(command))
        self.out, self.err = self._capsys.readouterr()
        assert found == status, self.err
        return self.out

    def json(self, command, status=0):
        return json.loads(self(f"{command} --format json", status))

    def values(self, command):
        return {name: each["value"] for name, each in self.json(command)["parameters"].items()}

    def notes(self, command):
        return " ".join(self.json(command)["notes"])

    def rows(self, command, status=0):
        lines = [line for line in self(command, status).splitlines(keepends=True) if not line.startswith("#")]
        return list(csv.DictReader(io.StringIO("".join(lines))))

    def refusal(self, command, status=2):
        """The message, which must be the last line of at most two, with nothing on standard output."""
        assert self(command, status) == ""
        *warnings, error = self.err.splitlines()
        assert len(warnings) <= 1
        assert error.startswith("leastwise: error: ")
        return error

    @staticmethod
    def write(name, content):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)

    def table(self, name, **columns):
        rows = [columns, *zip(*columns.values(), strict=True)]
        self.write(name, "".join(",".join(map(str, row)) + "\n" for row in rows))


@pytest.fixture
def shell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LEASTWISE_TRACEBACK", "1")
    Shell.write("line.csv", LINE)
    return Shell(capsys)
