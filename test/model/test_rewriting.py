"""A rewritten file differs from its source only as asked, however the source was typed."""

import os
import shutil

import numpy as np
import pytest
import yaml

from backup_cbf_ros import bundled
from backup_cbf_ros.model import ModelError, load_model
from backup_cbf_ros.model.loading import load_text
from backup_cbf_ros.model.rewriting import rewritten, write_model


@pytest.fixture
def rewrite(tmp_path):
    def run(content, changes, notes=None):
        source = tmp_path / "in.yaml"
        source.write_bytes(content.encode() if isinstance(content, str) else content)
        return rewritten(source, changes, tmp_path / "out.yaml", notes)

    return run


@pytest.mark.parametrize(
    ("before", "changes", "after"),
    [
        ("a: 1     # kg\nb: 2\n", {("a",): 2.5}, "a: 2.5   # kg\nb: 2\n"),
        ("a: 1\n", {("b", "c"): [1e-5, np.float64(2)]}, "a: 1\nb: {c: [1e-05, 2.0]}\n"),
        ("a:\n    b: 1\nc: 2\n", {("a", "d"): True}, "a:\n    b: 1\n    d: true\nc: 2\n"),
        ("a:   # empty\n", {("a", "b"): 1}, "a: {b: 1} # empty\n"),
        ("a: 1 # why\nb: 2\n", {("a",): None, ("x", "y"): None}, "# why\nb: 2\n"),
        ("a:\n  b: 1\n", {("a", "b"): None}, "a: {}\n"),
        (
            "a:\n  # one\n  b: 1 # two\n# next\nc: 2\n",
            {("a",): 3},
            "# one\n# two\na: 3\n# next\nc: 2\n",
        ),
        ("a:\n- 1\n- 2\nb: '#'\n", {("a",): [3]}, "a: [3]\nb: '#'\n"),
        ("a: >- # folded\n  x\n  # y\n\nb: 1\n", {("a",): 1}, "a: 1  # folded\n\nb: 1\n"),
        (
            "p: {a: atan2(y, x),\n  b: 1} # c\n",
            {("p", "b"): 2},
            "p: {a: atan2(y, x),\n  b: 2} # c\n",
        ),
        ("p: {a: atan2(y, x), b: 1}\n", {("p", "a"): 2}, "p: {a: 2, b: 1}\n"),
        ("p: {a: atan2(y, x)}\n", {("p", "b"): 2}, "p:\n  a: atan2(y, x)\n  b: 2\n"),
        ("# top\n{a: 1, # one\n b: 2}\n", {("c",): 3}, "# top\n# one\na: 1\nb: 2\nc: 3\n"),
        ("---\na: 1\n...\n", {("b",): 2}, "---\na: 1\nb: 2\n...\n"),
        ("ϕ: 1\n", {("φ",): 2}, "ϕ: 2\n"),
        ("a: &n 1\nb: *n\n", {("a",): 2}, "a: 2\nb: 1\n"),
        ("a: &n 1\nb: *n\nc: *n\n", {("b",): 2}, "a: &n 1\nb: 2\nc: *n\n"),
        ("a: &n\n  x: 1\nb: *n\n", {("a", "y"): 2}, "a: &n\n  x: 1\n  y: 2\nb: {x: 1}\n"),
        ("a: &n {x: 1}\nb: *n\n", {("b", "x"): 2}, "a: &n {x: 1}\nb: {x: 2}\n"),
        ("a: &n {x: 1}\nb:\n  <<: *n\n", {("a", "x"): 2}, "a: &n {x: 2}\nb:\n  <<: {x: 1}\n"),
        ("a: &n {x: 1}\nb:\n  <<: *n\n  x: 2\n", {("b", "x"): None}, "a: &n {x: 1}\nb: {}\n"),
    ],
)
def test_only_what_was_asked_changes(rewrite, before, changes, after):
    assert rewrite(before, changes) == after


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32-be", "cp1252"])
def test_comments_survive_any_way_of_saving(rewrite, encoding, newline):
    text = "# “größer” #1\np:\n\ta: 1\t# N·m,\t20 °C\n".replace("\n", newline)
    result = rewrite(text.encode(encoding), {("p", "a"): 2})
    assert result == "# “größer” #1\np:\n    a: 2    # N·m,\t20 °C\n"


@pytest.mark.parametrize(
    "text", ["- x", "a: b", "a #b", "", " a", "[1]", "*a", "a\nb", 'a "b"', "x:", "-1 - x + " * 30]
)
def test_any_text_reads_back(rewrite, text):
    result = rewrite("a: {b: 1}\n", {("a", "b"): text, ("c",): text, ("d",): [text, text.strip()]})
    assert yaml.safe_load(result) == {"a": {"b": text}, "c": text, "d": [text, text.strip()]}


def test_notes_stand_above_their_keys_and_are_not_repeated(rewrite):
    notes = {("p", "a"): "Fitted.", ("q", "b"): "In kg."}
    once = rewrite("p:\n  a: 1\nq: {b: 1}\n", {("p", "a"): 2}, notes)
    assert once == "p:\n  # Fitted.\n  a: 2\n# b: In kg.\nq: {b: 1}\n"
    assert rewrite(once, {}, notes) == once


@pytest.mark.parametrize(
    ("changes", "message"), [({("a", "b"): 1}, "no mapping"), ({("a",): np.nan}, "cannot hold nan")]
)
def test_impossible_change_is_refused(rewrite, changes, message):
    with pytest.raises(ModelError, match=message):
        rewrite("a: [1]\n", changes)


@pytest.mark.parametrize("urdf", ["arm.urdf", "package://models/arm.urdf"])
def test_urdf_is_found_from_the_destination(tmp_path, urdf):
    pytest.importorskip("pinocchio")
    (models := tmp_path / "src" / "models").mkdir(parents=True)
    shutil.copy(bundled.DIRECTORY / "arm.urdf", models)
    (models / "arm.yaml").write_text(f"format: 1\nrobot: {{urdf: {urdf}}}\n")
    destination = tmp_path / "fitted.yaml"
    text = rewritten(models / "arm.yaml", {}, destination)
    assert "urdf: src/models/arm.urdf" in text
    assert len(load_text(text, destination).inputs) == 3
    assert os.listdir(tmp_path) == ["src"]


def test_model_without_a_backup_loads_only_on_request(model_file, tmp_path):
    model_file.load()
    bare = tmp_path / "bare.yaml"
    write_model(bare, rewritten(model_file.path, {("backup",): None}, bare))
    assert load_model(bare, require_backup=False).backups == ()
    with pytest.raises(ModelError, match=r"backup-cbf design .*bare\.yaml --output"):
        load_model(bare)


def test_failed_write_loses_nothing(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "model.yaml").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ModelError, match="No space left"):
        write_model(path, "new")
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["model.yaml"])


def test_write_keeps_a_link_and_the_permissions(tmp_path):
    (path := tmp_path / "model.yaml").touch(0o640)
    (link := tmp_path / "link.yaml").symlink_to(path)
    write_model(link, "new")
    assert (link.is_symlink(), path.read_text(), path.stat().st_mode & 0o777) == (
        True,
        "new",
        0o640,
    )
