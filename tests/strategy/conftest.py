from tests.strategy.records import tried

__all__ = ["tried"]
