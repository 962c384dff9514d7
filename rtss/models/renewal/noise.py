"""How reports scatter about their expectation: weekday factors and dispersion, both changing over time."""

from dataclasses import dataclass

import numpy as np

from rtss.compiled import compiled
from rtss.counts import Floats
from rtss.models.renewal.system import Stream

WEEKDAY_SDS = (0.0, 0.05, 0.15, 0.5)
WEEKDAY_MEMORIES = (0.7, 0.85, 0.95, 1.0)  # the weight of a week, relative to the next nearer one
DISPERSION_MEMORY = 0.975  # likewise, of a day
USUAL_DISPERSION = 0.02
LEAST_DISPERSION, MOST_DISPERSION = 1e-5, 10.0
OUTLIER_SCORE = 3.5


@compiled
def discounted(values: Floats, memory: float, both_ways: bool) -> Floats:
    """For each row, the sum of the earlier rows, or of all other rows, weighted by memory ** distance."""
    rows, columns = values.shape
    sums = np.zeros((rows, columns))
    for column in range(columns):
        total = 0.0
        for row in range(rows):
            sums[row, column] = total
            total = memory * (total + values[row, column])
        total = 0.0
        for row in range(rows - 1 if both_ways else -1, -1, -1):
            sums[row, column] += total
            total = memory * (total + values[row, column])
    return sums


def nearby_sums(values: Floats, memory: float) -> Floats:
    """Each row plus all the others, weighted by memory ** distance."""
    return discounted(values, memory, True) + values


@dataclass(frozen=True)
class NoiseParameters:
    """A day's count has the variance ``poisson`` · mean + ``dispersion`` · mean², given the infections.

    Errors that last for some days add ``lasting`` times the second term.
    """

    dispersion: float
    poisson: float
    lasting: float
    weekday_sd: float
    weekday_memory: float


def weekday_evidence(stream: Stream, dispersion: float, weekday: Floats) -> Floats:
    """By week: seven precisions, then seven precision-weighted excesses of a day over its centred week.

    Reports of five days or more are left out, so a day's evidence is complete before its weekday comes again.
    """
    daily = stream.spread(weekday * stream.exposure) / stream.exposure
    known = ~np.isnan(daily) & (stream.spans < 5)
    daily = np.where(known, daily, 0)
    total, shares, days = (np.convolve(values, np.ones(7))[3:-3] for values in (daily, known * weekday, known))
    usable = known & (total > 0) & (days >= 5)
    level = np.divide(total, shares, out=np.ones(len(daily)), where=usable)
    precision = usable / (1 / (level * stream.exposure) + dispersion)
    evidence = np.zeros((2, -(-len(daily) // 7) * 7))
    evidence[:, : len(daily)] = precision, precision * (daily / level - 1)
    return np.hstack(list(evidence.reshape(2, -1, 7)))


def _shrunk(sums: Floats, sd: float) -> Floats:
    return sd**2 * sums[:, 7:] / (sd**2 * sums[:, :7] + 1)


def choose_weekday(evidence: Floats, sds: tuple[float, ...], memories: tuple[float, ...]) -> tuple[float, float]:
    """The size and the memory of weekday effects that best predict each day from the other weeks."""
    gains = {}
    for memory in memories:
        others = discounted(evidence, memory, True)
        for sd in sds:
            excess = _shrunk(others, sd)
            gains[sd, memory] = np.vdot(excess, 2 * evidence[:, 7:] - excess * evidence[:, :7])
    return max(gains, key=gains.__getitem__)


def weekday_factors(sums: Floats, sd: float, days: int) -> Floats:
    """Daily factors from weighted sums of the evidence. Any seven in a row average about 1."""
    factors = np.maximum(1 + _shrunk(sums, sd).ravel()[:days], 0.02)
    return factors / np.convolve(np.concatenate([np.ones(6), factors]), np.ones(7) / 7, "valid")


def weekday_so_far(stream: Stream, parameters: NoiseParameters) -> Floats:
    """Each day's weekday factor from the earlier weeks alone."""
    weekday = np.ones(len(stream.counts))
    for _ in range(2):
        evidence = weekday_evidence(stream, parameters.dispersion, weekday)
        sums = discounted(evidence, parameters.weekday_memory, False)
        weekday = weekday_factors(sums, parameters.weekday_sd, len(weekday))
    return weekday


def swing(weekday: Floats) -> Floats:
    """The square of the weekday factor, but for quiet days, which are not as exact as that would make them."""
    return (weekday**2 + 0.2) / 1.2


class Noise:
    """One stream's noise, improved pass by pass from the smoother's scores."""

    def __init__(self, stream: Stream, fixed: dict[str, float]) -> None:
        self.stream, self.fixed, self.days = stream, fixed, len(stream.counts)
        self.poisson = fixed.get("poisson", 1.0)
        self.overall = np.log(max(fixed.get("dispersion", USUAL_DISPERSION), LEAST_DISPERSION))
        self.lasting = fixed.get("lasting", 0.0)
        self.local = np.zeros(self.days)
        self.inflation = np.ones(self.days)
        self.residuals = np.full(self.days, np.nan)
        self.weekday, self.weekday_sd, self.weekday_memory = np.ones(self.days), 0.0, 1.0
        self.log_errors = np.zeros(2)  # of poisson and dispersion
        self.fit_weekday()

    @property
    def dispersion(self) -> Floats:
        return np.clip(np.exp(self.overall + self.local), LEAST_DISPERSION, MOST_DISPERSION)

    @property
    def parameters(self) -> NoiseParameters:
        return NoiseParameters(float(np.exp(self.overall)), self.poisson, self.lasting, self.weekday_sd, self.weekday_memory)

    def fit_weekday(self) -> None:
        evidence = weekday_evidence(self.stream, self.parameters.dispersion, self.weekday)
        self.weekday_sd, self.weekday_memory = choose_weekday(
            evidence,
            (self.fixed["weekday_sd"],) if "weekday_sd" in self.fixed else WEEKDAY_SDS,
            (self.fixed["weekday_memory"],) if "weekday_memory" in self.fixed else WEEKDAY_MEMORIES,
        )
        sums = nearby_sums(evidence, self.weekday_memory)
        self.weekday = weekday_factors(sums, self.weekday_sd, self.days)
        # The share of a day's own noise that its weekday factor has absorbed.
        own = self.weekday_sd**2 * evidence[:, :7] / (self.weekday_sd**2 * sums[:, :7] + 1)
        self.leverage = own.ravel()[: self.days] * 6 / 7

    def variance(self, expected: Floats) -> Floats:
        """The variance of each report, given the expected daily counts before weekday effects."""
        self.mean = self.stream.totals(expected * self.weekday)
        self.linear = self.poisson * self.mean
        self.quadratic = self.dispersion * self.stream.totals(expected**2 * swing(self.weekday))
        return (self.linear + self.quadratic) * self.inflation

    def learn(self, score: Floats, curvature: Floats) -> None:
        """One step of Fisher scoring, from the smoother's derivatives for the last ``variance``."""
        seen = self.stream.reported
        curvature, counts = curvature[seen], self.stream.counts[seen]
        miss = score[seen] / curvature
        noise = (self.linear + self.quadratic)[seen]
        # The variance of a report about its prediction from all the others, were it no outlier.
        spread = np.maximum(1 / curvature - noise * (self.inflation[seen] - 1), noise)
        predicted = np.maximum(counts - miss, 0.1 * self.mean[seen])
        self.residuals[seen] = skewless(counts, predicted, spread)
        self.inflation[seen] = np.maximum(np.abs(self.residuals[seen]) / OUTLIER_SCORE, 1) ** 4

        excess, shares = np.zeros(self.days), np.zeros((2, self.days))
        excess[seen] = np.minimum(miss**2 / spread / (1 - self.leverage[seen]), OUTLIER_SCORE**2) - 1
        # About a third of a lasting error cannot be told from the neighbouring reports.
        scattered = self.quadratic + self.lasting * self.dispersion * self.mean**2 / 3
        shares[:, seen] = self.linear[seen] / spread, np.minimum(scattered[seen] / spread, 1)
        free = np.array(["poisson" not in self.fixed, "dispersion" not in self.fixed])
        shares *= free[:, None]
        # Weak log-normal priors settle what the counts cannot.
        firmness = np.array([1 / 1.5**2, 1 / 2.5**2])
        gaps = np.array([np.log(self.poisson + 1e-9), self.overall - np.log(USUAL_DISPERSION)]) * free
        covariance = np.linalg.inv(shares @ shares.T / 2 + np.diag(firmness))
        self.log_errors = np.where(free, np.sqrt(covariance.diagonal()), np.nan)
        step = covariance @ (shares @ excess / 2 - firmness * gaps)
        step = np.where(step > 0, np.log1p(np.abs(step)), np.maximum(step, -1.2))
        self.poisson *= float(np.exp(step[0]))
        self.overall = float(np.clip(self.overall + step[1], np.log(LEAST_DISPERSION), np.log(MOST_DISPERSION)))
        if free[1]:
            share = shares[1]
            working = share * (share * self.local + excess - np.expm1(step) @ shares)
            sums = nearby_sums(np.column_stack([working, share**2]), DISPERSION_MEMORY)
            self.local = np.clip(sums[:, 0] / (sums[:, 1] + 3), self.local - 1.2, self.local + 1.2)


def skewless(count: Floats, predicted: Floats, variance: Floats) -> Floats:
    """A residual on the cube-root scale, on which overdispersed counts are nearly normal."""
    base = predicted + 1
    return 3 * base * (np.cbrt((count + 1) / base) - 1) / np.sqrt(variance + 1)
