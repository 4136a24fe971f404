"""Judging someone's own solution from its samples, allowing for sampling and rounding.

sources → samples (on the vehicle's clock) → joining (how the rows connect) → one witness for each
column → reconstruction → checks, pricing and departures → verdict → result.
"""

from compare.validation.result import Validation
from compare.validation.run import validate

__all__ = ["Validation", "validate"]
