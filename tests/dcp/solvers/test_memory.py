import psutil
import pytest

from dcp.solvers import machine_memory, memory


@pytest.fixture
def container(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [tmp_path / "limit", tmp_path / "absent"])
    return tmp_path / "limit"


def test_a_container_without_a_limit_has_the_whole_machine(container):
    container.write_text("max\n")
    total, free = machine_memory()
    assert 0 < free < total == psutil.virtual_memory().total


def test_what_the_process_holds_counts_against_the_limit(container):
    limit = psutil.Process().memory_info().rss + 10**8
    container.write_text(f"{limit}\n")
    assert machine_memory() == (limit, pytest.approx(1e8, rel=0.1))
    container.write_text("1000\n")
    assert machine_memory() == (1000, 0)
