"""Whether repetitions agree beyond their noise, and from when they do not."""

from analysis.steadiness.verdict import Steadiness, check_steadiness

__all__ = ["Steadiness", "check_steadiness"]
