from tests.planning.conftest import chromium
from tests.r_bridge.conftest import hosted, r_environment, run

__all__ = ["chromium", "hosted", "r_environment", "run"]
