import io
import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

ROOT = Path(__file__).parent.parent

# The test processes inherit this. Idle threads of the linear algebra would spin against each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture
def published():
    """The folder of publishers' curve files, which may not be copied into the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the publishers' curve files are not in ../shared/data")
    return folder


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a file into the working directory, which is a new one."""
    monkeypatch.chdir(tmp_path)

    def write(name, content):
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    return write


@pytest.fixture
def cli(write):
    """Run a command line. The result's `frame()` reads its output as CSV."""
    from typer.testing import CliRunner

    from prepay.cli import app

    def run(line, status=0):
        result = CliRunner().invoke(app, line, catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        result.frame = lambda: pd.read_csv(io.StringIO(result.stdout), engine="pyarrow")
        return result

    return run
