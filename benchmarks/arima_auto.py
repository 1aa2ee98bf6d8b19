"""Automatic ARIMA against R's auto.arima, on the samples of the four panels of places."""

from benchmarks import places
from benchmarks.report import r_lines, show
from tests.support import serving

R_SCRIPT = """for (y in series) {
  f <- forecast(auto.arima(y), h = 3)
  write.table(cbind(f$mean, f$lower, f$upper), row.names = FALSE, col.names = FALSE)
}"""


def main():
    rows = []
    with serving.in_process() as api:
        for panel in places.PANELS:
            methods = {}
            for intervals in ("averaged", "full"):
                candidate = ("arima", {"intervals": intervals})
                backtest = places.backtest(api, panel, candidate, where={"place": places.sample(panel).index.tolist()})
                methods[intervals] = api.scores(backtest).iloc[0][places.MEASURES]
            methods["auto.arima"] = places.score_peer(panel, lambda histories: r_lines("forecast", R_SCRIPT, histories))
            rows += [
                {"panel": panel, "method": name, **scores} for name, scores in methods.items() if scores is not None
            ]
    show("Per cent", rows)


if __name__ == "__main__":
    main()
