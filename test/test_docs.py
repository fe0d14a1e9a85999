"""What the manual shows must work."""

import re
import shutil
from pathlib import Path

import pytest
from c_filter import compile_c, run

from backup_cbf_ros import bundled, load_model
from backup_cbf_ros.analysis.simulate import simulate
from backup_cbf_ros.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


def check(path):
    try:
        main(["check", str(path)])
    except SystemExit as stopped:
        return stopped.code


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_tutorials_lift_is_sound_until_the_rest_point_is_left_out(tmp_path, interpreted):
    (text,) = blocks(ROOT / "docs/tutorial.md", "yaml")
    (path := tmp_path / "lift.yaml").write_text(text)
    assert check(path) == 0
    trajectory = simulate(load_model(path), delay=0.01).trajectory
    assert trajectory.safe
    assert trajectory.states[-1, 0] > 1.99
    path.write_text(text.replace("    - 0 <= height + speed / K <= 2\n", ""))
    assert check(path) == 1


def test_the_robot_pages_file_loads(tmp_path):
    pytest.importorskip("pinocchio")
    shutil.copy(bundled.DIRECTORY / "arm.urdf", tmp_path)
    (tmp_path / "my_arm.yaml").write_text(blocks(ROOT / "docs/robots.md", "yaml")[0])
    mine, bundled_one = load_model(tmp_path / "my_arm.yaml"), load_model("geared_arm")
    assert mine.inputs == bundled_one.inputs == ("waist", "shoulder", "elbow")
    assert mine.uncertainty.machines.high.tolist() == bundled_one.uncertainty.machines.high.tolist()


@pytest.mark.long
def test_the_way_from_a_recording_to_a_protected_arm_works_line_by_line(
    tmp_path, monkeypatch, capsys
):
    page = ROOT / "docs/protecting-an-arm.md"
    monkeypatch.chdir(tmp_path)
    shutil.copy(bundled.DIRECTORY / "arm.urdf", tmp_path)
    (tmp_path / "my_arm.yaml").write_text(blocks(page, "yaml")[0])
    for line in re.findall("^backup-cbf (.*)", "".join(blocks(page, "sh")), re.M):
        with pytest.raises(SystemExit) as stopped:
            main(line.split())
        assert stopped.value.code == 0, line
    said = capsys.readouterr().out
    assert float(re.search(r"delay:=(\S+)", said)[1]) == pytest.approx(0.007, abs=3e-4)
    assert "outside its bounds" not in said


def test_the_library_pages_example_prints_a_filtered_command(capsys):
    exec(blocks(ROOT / "docs/python.md", "python")[0], {})
    assert " filtered " in capsys.readouterr().out


def test_the_workspace_pages_file_loads(tmp_path, interpreted):
    pytest.importorskip("pinocchio")
    shutil.copy(bundled.DIRECTORY / "arm.urdf", tmp_path)
    (tmp_path / "cell.yaml").write_text(blocks(ROOT / "docs/workspace.md", "yaml")[0])
    topics = {limit.topic for limit in load_model(tmp_path / "cell.yaml").limits}
    assert topics >= {"clearance", "speed", "low_and_slow"}


def test_the_live_pages_example_prints_what_it_says(tmp_path, monkeypatch, capsys, interpreted):
    page = ROOT / "docs/live.md"
    monkeypatch.chdir(tmp_path)
    shutil.copy(bundled.DIRECTORY / "arm.urdf", tmp_path)
    (tmp_path / "my_arm.yaml").write_text(blocks(page, "yaml")[0])
    exec(code := blocks(page, "python")[0], {})
    assert capsys.readouterr().out.strip() == code.rpartition("# ")[2].strip()


def test_the_export_pages_lines_and_program_work(tmp_path, monkeypatch, interpreted):
    page = ROOT / "docs/export.md"
    monkeypatch.chdir(tmp_path)
    first, second = blocks(page, "sh")[0].splitlines()
    with pytest.raises(SystemExit) as stopped:
        main(first.split()[1:])
    assert stopped.value.code == 0
    assert "PASSED" in run("sh", "-c", second.replace("-O2", "-O0"))
    (tmp_path / "main.c").write_text(blocks(page, "c")[0])
    run(compile_c(tmp_path / "filter", "example", tmp_path / "main.c"))
