"""What a user asks of a summary."""

from dataclasses import dataclass

DEFAULT_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True)
class Query:
    """Everything is in the user's units. None leaves the choice to the protocol's estimator."""

    estimator: str | None = None
    at: tuple[float, ...] | None = None
    quantiles: tuple[float, ...] | None = None
    shares: tuple[tuple[float, float], ...] = ()
    explain: bool = False
    points: int | None = None
    """The size of the even grid that stands in for `at`. With 0 no curve is computed."""
    borrow: bool = True
    """Whether `smooth` draws on earlier windows and on other keys."""
    min_n: int = 0
    """Groups with fewer reports get no estimates."""
