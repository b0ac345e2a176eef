import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.lengthy
def test_the_first_experiment_draws_its_figures_and_bears_the_paper_out(tmp_path):
    command = [sys.executable, "-m", "benchmarks.paper", "known", "--quick", "-o", tmp_path]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True, timeout=300)
    measured = json.loads((tmp_path / "known.json").read_text())
    intensive, efficient = measured["intensive"], measured["efficient"]
    assert intensive["bounded_pois"] == efficient["bounded_pois"] == 24
    assert efficient["tx_energy_j"] < intensive["tx_energy_j"] / 10
    assert measured["efficient_sends_at_best_gain"]
    assert sorted(path.stem for path in tmp_path.glob("*.png")) == ["figure_03", "figure_04"]
