"""Jobs that start as copies of one process end as processes of their own do."""

import sys
from contextlib import closing, nullcontext

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="jobs are forked on Linux alone")
def test_each_job_has_its_own_state_status_and_output(tmp_path, monkeypatch):
    from gasgrid_pypsa.workflow.forking import Server

    scripts = {
        "import json; json.kept = open('kept.txt', 'w'); json.kept.write('never closed')": 0,
        "import json; assert not hasattr(json, 'kept')": 0,
        "raise SystemExit(3)": 3,
        "1 / 0": 1,
        "import os; os.kill(os.getpid(), 9)": -9,
    }
    monkeypatch.chdir(tmp_path)
    with closing(Server()) as server:
        for code, status in scripts.items():
            (tmp_path / "job.py").write_text(code)
            assert server.run("job.py", nullcontext) == status
    assert (tmp_path / "kept.txt").read_text() == "never closed"
