"""The cache of compiled kernels, each case in a new process and with a cache of its own."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from backup_cbf_ros.kernels import cache

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

PROGRAM = """
import logging, os
from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.kernels import activity
from backup_cbf_ros.kernels import compiler
activity.QUIET = 1e6  # how long it takes is not the subject
compiler.PATIENCE = float(os.environ.get("PATIENCE", 1e6))
logging.basicConfig(level=logging.INFO)
safety = SafetyFilter.from_file("pendulum")
print([safety.step([x / 4, 0.3], [3.0]).u[0].hex() for x in range(-8, 8)])
"""


def start(cache, within=(), **variables):
    environment = {
        **os.environ,
        "XDG_CACHE_HOME": str(cache),
        "BACKUP_CBF_NATIVE": "1",
        **variables,
    }
    pipe = subprocess.PIPE
    command = [*within, sys.executable, "-c", PROGRAM]
    return subprocess.Popen(command, env=environment, stdout=pipe, stderr=pipe, text=True)


def finish(process):
    answers, log = process.communicate()
    assert process.returncode == 0, log
    return answers, log


def libraries(cache):
    return list(cache.glob("backup_cbf_ros/*.so"))


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return str(path)


@pytest.fixture(scope="module")
def interpreted(tmp_path_factory):
    cache = tmp_path_factory.mktemp("cache")
    answers, log = finish(start(cache, BACKUP_CBF_NATIVE="0"))
    assert (log, libraries(cache)) == ("", [])
    return answers


@pytest.mark.long
def test_two_starts_at_once_leave_one_entry_that_the_next_start_uses(tmp_path, interpreted):
    outcomes = [finish(process) for process in [start(tmp_path), start(tmp_path)]]
    assert [answers for answers, _ in outcomes] == [interpreted] * 2
    assert any("Compiling" in log for _, log in outcomes)
    (entry,) = libraries(tmp_path)
    assert finish(start(tmp_path)) == (interpreted, "")

    entry.write_bytes(entry.read_bytes()[:5000])  # loading this would crash
    answers, log = finish(start(tmp_path))
    assert answers == interpreted
    assert "Compiling" in log


@pytest.mark.parametrize("compiler", ["false", "no-such-compiler"])
def test_a_bad_compiler_is_reported_and_the_interpreter_answers(tmp_path, interpreted, compiler):
    answers, log = finish(start(tmp_path, CC=compiler))
    assert answers == interpreted
    assert "slower interpreter" in log


def test_a_cache_that_cannot_be_written_is_reported(tmp_path, interpreted):
    (tmp_path / "file").touch()
    answers, log = finish(start(tmp_path / "file"))
    assert answers == interpreted
    assert log.count("Cannot use the cache") == 1
    assert "interpreter" not in log


@pytest.mark.long
def test_another_compiler_or_version_or_flag_gets_its_own_entry(tmp_path):
    wrapper = '[ "$1" = --version ] && exec echo "$RELEASE"\nexec cc "$@"'
    compiler = script(tmp_path / "wrapper", wrapper)
    for command, release in [(compiler, "1"), (compiler, "2"), (f"{compiler} -DOTHER", "2")]:
        assert "Compiling" in finish(start(tmp_path, CC=command, RELEASE=release))[1]
    assert finish(start(tmp_path, CC=compiler, RELEASE="1"))[1] == ""
    script(tmp_path / "wrapper", f"{wrapper} -O1")
    assert "Compiling" in finish(start(tmp_path, CC=compiler, RELEASE="1"))[1]


@pytest.mark.long
def test_only_one_start_waits_for_a_compiler_that_takes_too_long(tmp_path, interpreted):
    compiler = script(tmp_path / "stuck", '[ "$1" = --version ] || sleep 600')
    first, second = (finish(start(tmp_path, CC=compiler, PATIENCE="3")) for _ in range(2))
    assert first[0] == second[0] == interpreted
    assert "Compiling" in first[1]
    assert "Compiling" not in second[1]
    assert f"took too long; delete {libraries(tmp_path)[0]}" in second[1]


@pytest.mark.parametrize("folder", [".", "backup_cbf_ros"])
def test_a_cache_that_others_can_write_is_not_loaded_until_mended(tmp_path, interpreted, folder):
    finish(start(tmp_path))
    (tmp_path / folder).chmod(0o777)
    answers, log = finish(start(tmp_path))
    assert answers == interpreted
    assert "Compiling" in log
    assert "interpreter" not in log
    subprocess.run(shlex.split(re.search("`(chmod .*?)`", log)[1]), check=True)
    assert finish(start(tmp_path)) == (interpreted, "")


@pytest.mark.parametrize("fault", ["writable", "foreign", "link", "renamed"])
def test_an_entry_that_another_user_could_have_put_there_is_not_read(tmp_path, monkeypatch, fault):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.write("a", b"ours")
    assert cache.read("a") == b"ours"
    entry = cache.entry_path("a")
    if fault == "writable":
        entry.chmod(0o666)
    elif fault == "foreign":
        if os.geteuid():
            pytest.skip("only root can give a file away")
        os.chown(entry, 12345, -1)
    elif fault == "link":
        entry.symlink_to(entry.rename(tmp_path / "elsewhere"))
    else:
        cache.write("b", b"other")
        cache.entry_path("b").replace(entry)
    assert cache.read("a") is None
    assert cache.write("a", b"anew")
    assert cache.read("a") == b"anew"


def with_noexec(*folders):
    """A command's prefix: it sees these folders as noexec mounts, and no other process does."""
    paths = [shlex.quote(str(folder)) for folder in folders]
    mounts = "".join(f"mount --bind {p} {p} && mount -o remount,bind,noexec {p} && " for p in paths)
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", f'{mounts}exec "$@"', "sh"]
    if os.geteuid() or not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("needs root, and a mount namespace")
    return prefix


def test_a_noexec_cache_still_saves_compiling_and_runs_native_code(tmp_path, interpreted):
    within = with_noexec(tmp_path)
    finish(start(tmp_path, within))
    answers, log = finish(start(tmp_path, within))
    assert answers == interpreted
    assert "noexec mount, so a temporary copy runs" in log
    assert "Compiling" not in log
    assert "interpreter" not in log


def test_where_no_folder_runs_code_nothing_is_compiled(tmp_path, interpreted):
    folders = dict.fromkeys(["TMPDIR", "XDG_RUNTIME_DIR"], str(tmp_path))
    answers, log = finish(start(tmp_path, with_noexec(tmp_path), **folders))
    assert answers == interpreted
    assert "slower interpreter" in log
    assert "set TMPDIR" in log
    assert "Compiling" not in log
