"""An exchange rate in words, always with the estimator and the mixing times that it rests on."""

from analysis.results import Exchange, Interval

CITATION = "Williamson et al., PNAS Nexus 2, pgad056 (2023)"
_MOST_TIMES = 16


def _times(exchange: Exchange) -> str:
    times = [f"{time_ms:g}" for time_ms in exchange.mixing_times_ms]
    if len(times) > _MOST_TIMES:
        return f"{times[0]} to {times[-1]} ms ({len(times)} in all)"
    return f"{', '.join(times)} ms"


def exchange_rows(exchange: Exchange) -> list[tuple[str, str]]:
    """What must be quoted with the rate."""
    estimators = {"spread": "a spread of rates, on the paper's scale", "paper": "the paper's"}
    estimator = estimators[exchange.estimator]
    return [("Estimator of the exchange rate", estimator), ("Mixing times", _times(exchange))]


def exchange_verdict(exchange: Exchange) -> str:
    """One sentence, for a result without a curve."""
    if not exchange.steady:
        return "The sample changed: read the warnings before using an exchange rate."
    if exchange.rate_per_s is None:
        return "No exchange rate is given."
    several = exchange.one_rate is False
    return f"Liquid changes pool during the mixing time{', at several rates' * several}."


def exchange_methods(exchange: Exchange) -> str:
    """A sentence of a methods paragraph."""
    start = f"The apparent exchange rate was found from mixing times of {_times(exchange)}"
    if exchange.estimator == "paper":
        return f"{start}, by the estimator of {CITATION}."
    return (
        f"{start}: all points were fitted together with a spread of rates (Bayesian, 95 % "
        "credible interval), and the rate is that of the single exponential that best follows the "
        f"fitted exchange at the eleven mixing times of {CITATION}."
    )


def activation_energy_sentences(energy: Interval | None) -> list[str]:
    """One, if there is such an energy in kJ/mol."""
    if energy is None:
        return []
    return [
        f"By the Arrhenius law, the exchange rate's activation energy is {energy.value:.1f} kJ/mol "
        f"(95 % interval {energy.low:.1f} to {energy.high:.1f})."
    ]
