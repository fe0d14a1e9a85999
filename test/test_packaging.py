"""What colcon and rosdep need of the package, and the suite where a package is missing."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
import setuptools
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]


@pytest.fixture
def metadata(monkeypatch):
    """The arguments of `setup`."""
    arguments = {}
    monkeypatch.setattr(setuptools, "setup", arguments.update)
    monkeypatch.chdir(ROOT)
    runpy.run_path("setup.py")
    return arguments


def by_name(requirements):
    return {Requirement(text).name: Requirement(text) for text in requirements}


def test_colcon_finds_pytest_in_the_test_extra_and_ubuntus_will_do(metadata):
    assert "6.2.5" in by_name(metadata["extras_require"]["test"])["pytest"].specifier


@pytest.mark.parametrize("version", ["0.9.0", "0.12.3", "0.12.4", "0.15.3", "0.16.1", "0.17.4"])
def test_a_typer_that_crashes_alone_or_with_the_newest_click_is_refused(metadata, version):
    assert version not in by_name(metadata["install_requires"])["typer"].specifier


def test_the_colcon_recipe_supplies_every_requirement(metadata):
    section = (ROOT / "docs/install.md").read_text(encoding="utf-8").partition("## With colcon")[2]
    from_pip = re.findall(r'"(.*?)"', re.search(r"^pip install .*", section, re.M)[0])
    assert set(from_pip) <= set(metadata["install_requires"])
    keys = {key.text for key in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    assert "python3-typer" not in keys  # too old
    for name in by_name(metadata["install_requires"]).keys() - by_name(from_pip).keys():
        assert f"python3-{name.replace('pyyaml', 'yaml')}" in keys


SAMPLE = """
import sys

def test_missing():
    try:
        import absent
    except ImportError:
        raise ValueError("install it") from None

def test_misspelt():
    import abzent

def test_hidden(monkeypatch):
    monkeypatch.setitem(sys.modules, "wave", None)
    import wave

def test_wrong():
    assert 1 == 2
"""


def test_only_the_want_of_an_optional_package_turns_a_failure_into_a_skip(tmp_path):
    with open(shutil.copy(ROOT / "test/conftest.py", tmp_path), "a") as conftest:
        conftest.write("OPTIONAL = ('absent', 'wave')\n")
    (tmp_path / "test_sample.py").write_text(SAMPLE)
    environment = {**os.environ, "PYTEST_ADDOPTS": "", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", "-rs"]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert "3 failed, 1 skipped" in run.stdout
    assert "needs absent, which is not installed" in run.stdout
