from .outlook.backtests import Backtest as Backtest
from .outlook.forecasts import Forecast as Forecast
from .outlook.nowcasts import Nowcast as Nowcast
from .result import Surveillance as Surveillance
from .run import surveil as surveil
