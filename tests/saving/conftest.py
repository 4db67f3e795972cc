from tests.reuse.conftest import normal, surveyed

__all__ = ["normal", "surveyed"]
