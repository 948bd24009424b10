import runpy
import sys
from pathlib import Path

import matplotlib
from matplotlib import pyplot

EXAMPLE = Path(__file__).parents[2] / "examples" / "water_flow.py"


def test_the_water_flow_example_finds_the_three_spells_that_its_source_describes(tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.setattr(sys, "argv", [str(EXAMPLE), str(tmp_path / "flow.png")])
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    pyplot.close("all")
    spells = [line.split()[3] for line in capsys.readouterr().out.splitlines() if line.startswith("Low flow")]
    assert spells == ["2022-03-24", "2022-03-29", "2022-04-27"]
    assert (tmp_path / "flow.png").read_bytes().startswith(b"\x89PNG")
