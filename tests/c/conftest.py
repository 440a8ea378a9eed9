import pytest

from c.host import Model


@pytest.fixture
def saved(tmp_path):
    """A function from a model to its file's bytes."""

    def save(model, rows=True):
        model.save(tmp_path / "saved.sfm", rows=rows)
        return (tmp_path / "saved.sfm").read_bytes()

    return save


@pytest.fixture
def in_c(saved):
    return lambda model, rows=True: Model(saved(model, rows))
