"""The document layer by itself, on a file that is no model."""

import pytest

from backup_cbf_ros.model import ModelError
from backup_cbf_ros.model.reading.document import read_document


@pytest.fixture
def fields(tmp_path):
    path = tmp_path / "settings.yaml"
    path.write_text("on: Yes\nlamp: false\npath: package://arm/a b.urdf\njoints:\n  link-1: 1e-3\n")
    return read_document(path).fields(["on"], ["lamp", "path", "joints", "spare"])


def test_values_stay_text_until_they_are_asked_for(fields):
    assert (fields["on"].text(), fields["on"].boolean()) == ("Yes", True)
    assert fields["lamp"].boolean() is False
    assert fields["path"].text() == "package://arm/a b.urdf"
    joint = fields["joints"].mapping()["link-1"]
    assert (joint.text(), joint.line, joint.key) == ("1e-3", 5, "joints.link-1")


def test_other_word_is_no_boolean(fields):
    with pytest.raises(ModelError, match="line 3, path: expected true or false"):
        fields["path"].boolean()
