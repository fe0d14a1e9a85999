import re

import pytest

from backup_cbf_ros.cli.bench import remedies
from backup_cbf_ros.cli.main import main


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["bench", *arguments])
    return stopped.value.code, " ".join("".join(capsys.readouterr()).split())


def test_the_rate_follows_from_the_measured_times(capsys):
    status, text = run(capsys, "pendulum", "--ticks", "50")
    assert status == 0
    rows = re.search(r"all (\d+) \d+ (\d+) \d+ with the solver (\d+) \d+ (\d+)", text)
    ticks, slow, solved, slow_solved = map(int, rows.groups())
    assert ticks == 150
    assert 100 <= solved <= 150
    rate = float(re.search(r"about ([\d.]+) Hz in the node", text)[1])
    assert 0.9 <= rate / (0.75e6 / (max(slow, slow_solved) + 500)) <= 1.01


def test_daqp_is_advised_only_where_it_could_help():
    assert "--solver daqp" in remedies("osqp", inputs=3)
    assert "daqp" not in remedies("daqp", inputs=3)
    assert "daqp" not in remedies("osqp", inputs=1)
    assert "--solver compiled" in remedies("daqp", inputs=1)
    assert "--solver" not in remedies("compiled", inputs=3)


@pytest.mark.parametrize("arguments", [["nothing"], ["pendulum", "--rate", "0"]])
def test_bad_input_ends_with_status_2(capsys, arguments):
    status, text = run(capsys, *arguments)
    assert status == 2
    assert "Traceback" not in text
