import pytest


@pytest.fixture
def experiment(tmp_path):
    """Write an experiment file, and give its path."""

    def write(text, encoding="utf-8"):
        path = tmp_path / "study.toml"
        path.write_text(text, encoding=encoding)
        return path

    return write
