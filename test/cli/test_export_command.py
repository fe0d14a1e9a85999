import hashlib
import re
import subprocess
from importlib import metadata
from pathlib import Path

import pytest
from bare_models import SLIDE
from bounded_cart import CART
from c_filter import STRICT, compile_c, run
from typer.testing import CliRunner

from backup_cbf_ros import bundled
from backup_cbf_ros.cli.main import app

BOTH = """#include "left.h"
#include "right_one.h"
static left_filter left;
static right_one_filter right;
int main(void) {
  double state[] = {0, 0}, desired = 1e3, pushed = 0, driven = 0;
  left_reset(&left, 0);
  right_one_reset(&right, 0);
  int is_filtered = left_step(&left, state, &desired, &pushed) == LEFT_FILTERED &&
                    right_one_step(&right, state, &desired, &driven) == RIGHT_ONE_FILTERED;
  return !(is_filtered && pushed == 1.2 && driven > 0 && driven < 1);
}
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch, interpreted):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "300")


def export(line):
    return CliRunner().invoke(app, ["export", *line.split()], catch_exceptions=False)


def macro(name, folder="out"):
    return re.search(rf"#define SAFETY_{name} (\S+)", Path(folder, "include/safety.h").read_text())[
        1
    ]


@pytest.mark.long
def test_the_lines_that_it_prints_build_a_self_test_that_can_fail(tmp_path):
    said = export("dc_motor --rate 500 --output out").output
    assert "PASSED" in run("sh", "-ec", "\n".join(re.findall("^  (.*)", said, re.M)))
    export("dc_motor --rate 20 -o slow")
    program = compile_c(tmp_path / "slow", "wrong", tmp_path / "out/test/self_test.c")
    wrong = subprocess.run(program, capture_output=True)
    assert (wrong.returncode, b"FAILED" in wrong.stdout) == (1, True)


def test_cmake_builds_it_and_runs_the_self_test():
    export("dc_motor --rate 500 -o out --name motor")
    run("cmake", "-S", "out", "-B", "build", "-DCMAKE_BUILD_TYPE=Debug")
    run("cmake", "--build", "build")
    assert "100% tests passed, 0 tests failed out of 1" in run("ctest", cwd="build")


def test_the_header_records_where_it_came_from():
    export("pendulum --rate 250 --delay 0.002 --lateness 0.001 -o out")
    text = (bundled.DIRECTORY / "pendulum.yaml").read_bytes()
    assert macro("MODEL_HASH") == f'"{hashlib.sha256(text).hexdigest()}"'
    assert macro("VERSION") == f'"{metadata.version("backup_cbf_ros")}"'
    assert [macro(key) for key in ("RATE", "DELAY", "LATENESS")] == ["250.0", "0.002", "0.001"]
    export("pendulum --rate 250 --set phi_max=1.5 -o other")
    overridden = hashlib.sha256(text + b"phi_max=1.5\n").hexdigest()
    assert macro("MODEL_HASH", "other") == f'"{overridden}"'


def test_for_ros2_control_the_folder_is_a_package_that_allows_for_jitter():
    export("dc_motor --rate 500 -o out --ros2-control")
    assert macro("LATENESS") == "0.002"
    assert "<name>safety_controller</name>" in Path("out/package.xml").read_text()
    assert Path(
        "out", re.findall(r"^include\((.*)\)", Path("out/CMakeLists.txt").read_text(), re.M)[0]
    ).exists()


def test_a_robots_hash_covers_its_urdf():
    export("arm --rate 500 -o out")
    both = b"".join((bundled.DIRECTORY / name).read_bytes() for name in ("arm.yaml", "arm.urdf"))
    assert macro("MODEL_HASH") == f'"{hashlib.sha256(both).hexdigest()}"'


def test_two_filters_link_into_one_program_and_keep_the_users_names(tmp_path):
    odd = '*"cart"??=\\{{safety_x}}.yaml'
    (tmp_path / odd).write_text(CART.replace("power:", "safety_φ:"), encoding="utf-8")
    assert export("pendulum --rate 200 -o a --name left").exit_code == 0
    assert export(f"{odd} --rate 50 -o b --name right_one").exit_code == 0
    (tmp_path / "both.c").write_text(BOTH)
    run("cc", *STRICT, "-Ia/include", "-Ib/include", *tmp_path.glob("?/src/*.c"), "both.c", "-lm")
    run("./a.out")
    assert "safety_φ".encode() in Path("a.out").read_bytes()
    assert not re.search(r"(?i)\bsafety_", run("nm", "a.out"))
    run("c++", "-Wall", "-Werror", "-fsyntax-only", "-Ia/include", "-Ib/include", "-xc++", "both.c")


def test_a_build_that_would_ignore_nan_is_refused():
    export("dc_motor --rate 500 -o out")
    line = "cc -ffast-math -fsyntax-only -Iout/include out/src/safety_filter.c"
    assert b"checks for NaN" in subprocess.run(line.split(), capture_output=True).stderr


def test_files_are_replaced_only_on_request_and_others_never(tmp_path):
    export("dc_motor --rate 500 -o out")
    (mine := tmp_path / "out/src/mine.c").write_text("mine")
    refused = export("dc_motor --rate 1000 -o out")
    assert (refused.exit_code, "--force" in refused.output, macro("RATE")) == (2, True, "500.0")
    assert "no part of this export: mine.c" in export("dc_motor --rate 1000 -o out --force").output
    assert (mine.read_text(), macro("RATE")) == ("mine", "1000.0")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("pendulum --rate 0 -o out", "rate must be above 0"),
        ("pendulum --rate nan -o out", "rate must be above 0"),
        ("pendulum --rate 200 --delay -1 -o out", "delay must be between"),
        ("pendulum --rate 200 --name 2-arm -o out", "'2-arm' cannot start the names"),
        ("pendulum --rate 200 --name math -o out", "'math' is taken"),
        ("dc_motor --rate 200 --name lag -o out", "'lag' would give LAG_GAIN"),
        ("pendulum --rate 200 -o slide.yaml/out", "slide.yaml is not a folder"),
        ("slide.yaml --rate 200 -o out", "backup-cbf design"),
        ("dc_motor --rate 0.1 -o out", "Raise the rate"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(tmp_path, line, cause):
    (tmp_path / "slide.yaml").write_text(SLIDE)
    result = export(line)
    assert (result.exit_code, cause in result.output) == (2, True), result.output
    assert not (tmp_path / "out").exists()
