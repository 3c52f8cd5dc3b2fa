import os
from pathlib import Path

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")  # as the `vedette` command does

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings, which are not part of the project."""
    folder = Path(os.environ.get("VEDETTE_DATA", ROOT / "../shared/data")).resolve()
    if not folder.is_dir():
        pytest.skip(f"no recordings at {folder}; set VEDETTE_DATA (see CONTRIBUTING.md)")
    return folder


def pytest_collection_modifyitems(items):
    """System tests spend much of their time waiting, so they go before those that do not."""
    items.sort(key=lambda item: item.path.parent.name != "system")


def pytest_sessionfinish(session):
    """In CI everything is installed, so a skipped test is a test that was lost."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("VEDETTE_FORBID_SKIPS") and reporter.stats.get("skipped"):
        reporter.write_line("\nSkipped tests count as failures here.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session")
def s3():
    from tests.s3 import S3

    service = S3()
    yield service
    service.close()
