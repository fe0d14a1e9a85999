import pytest


@pytest.fixture(autouse=True)
def interpreted(monkeypatch):
    """Compiling each of these models would take longer than all their tests."""
    monkeypatch.setenv("BACKUP_CBF_NATIVE", "0")
