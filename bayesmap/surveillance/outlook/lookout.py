"""The nowcast and the forecast of one series, each made when it is first asked for."""

from dataclasses import dataclass

from bayesmap.surveillance.delays.triangle import Triangle
from bayesmap.surveillance.observed import Observed
from bayesmap.surveillance.outlook.forecasts import Forecast
from bayesmap.surveillance.outlook.nowcasts import Nowcast
from bayesmap.threads import unlocked_property


@dataclass(frozen=True, eq=False)
class Lookout:
    observed: Observed
    ahead: int
    seed: int
    max_delay: int | None = None
    drift: bool = True
    method: str = "auto"
    progress: bool = False

    @unlocked_property
    def triangle(self) -> Triangle | None:
        """None without dates of reports."""
        panel = self.observed.panel
        return None if panel.reports is None else Triangle.of(panel, self.max_delay)

    @unlocked_property
    def nowcast(self) -> Nowcast | None:
        return self.triangle and Nowcast.of(
            self.observed, self.triangle, self.drift, self.method, self.seed, self.progress
        )

    @unlocked_property
    def forecast(self) -> Forecast | None:
        return Forecast.of(self.observed, self.nowcast, self.ahead, self.seed) if self.ahead else None
