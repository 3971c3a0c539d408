"""The page that `densitystack backtest` writes: the site's views of the methods and benchmarks alone."""

from collections.abc import Mapping, Sequence

from densitystack.core.parallel import Progress
from densitystack.ensembles.backtest_result import BacktestResult
from densitystack.forecasts.clock import Lag
from densitystack.report.site.build import IN_ONE_PAGE, build_site
from densitystack.report.site.files import Site
from densitystack.report.site.material import Material
from densitystack.scoring.comparison.leaderboard import Leaderboard


def backtest_page(
    result: BacktestResult,
    boards: Sequence[Leaderboard],
    places: Mapping[str, str],
    notes: Sequence[str] = (),
    progress: Progress | None = None,
    *,
    lag: Lag = None,
    briefing: Sequence[str] = (),
) -> Site:
    """It leads with the best method. `lag` is the backtest's, and `briefing` says what was inferred."""
    material = Material(
        "Which ensemble would have done best?",
        result,
        boards,
        result.benchmarks,
        result.left_out,
        places,
        lag=lag,
        briefing=briefing,
        notes=notes,
    )
    return build_site(material, IN_ONE_PAGE, progress)
