import pytest


@pytest.fixture
def write(tmp_path):
    """Save text or bytes to a file and give its path."""

    def save(content, name="input.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
