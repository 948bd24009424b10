import subprocess
import sys
from pathlib import Path


def test_no_damaged_input_ends_the_process_or_costs_its_neighbours():
    command = [sys.executable, "-m", "tests.ingest.fuzzing", "20", "0"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, f"after {done.stdout.splitlines()[-1:]}: {done.stderr[-5000:]}"
    assert len(done.stdout.splitlines()) > 500
