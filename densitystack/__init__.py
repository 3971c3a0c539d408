"""Combine probabilistic forecasts, and check that the result is better, tails included."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that importing the package imports no heavy library.
_MODULE_OF = {
    "InputError": "core.errors",
    "InputWarning": "core.errors",
    "ConvergenceWarning": "core.errors",
    "density_stack": "stacking.density_stack",
    "density_stack_fixed_regularization": "stacking.density_stack",
    "density_stack_splines_fixed_regularization": "stacking.density_stack",
    "compute_model_weights": "stacking.weights",
    "xgbstack": "stacking.xgbstack",
    "fit_stack": "stacking.fit_stack",
    "constant_weights": "stacking.constant",
    "load_fit": "stacking.storage",
    "fit_from_json": "stacking.storage",
    "StackFit": "stacking.fit",
    "SplineFit": "stacking.spline_fit",
    "BoostFit": "stacking.boost_fit",
    "DensityStackFit": "stacking.backfit_result",
    "XgbStackFit": "stacking.xgbstack",
    "StackSummary": "stacking.summary",
    "DifferenceNotice": "stacking.notices",
    "Forecasts": "forecasts.container",
    "Observations": "forecasts.observations",
    "QuantileDistribution": "forecasts.distributions",
    "read_forecasts": "io.forecasts",
    "read_observations": "io.observations",
    "write_forecasts": "io.writing",
    "check_forecasts": "io.checking",
    "score_forecasts": "scoring.score",
    "compare_forecasts": "scoring.compare",
    "pairwise_comparisons": "scoring.compare",
    "quantile_skill_scores": "scoring.compare",
    "mean_difference_test": "scoring.differences",
    "MeanDifference": "scoring.differences",
    "weighted_interval_score": "scoring.quantile",
    "ranked_probability_score": "scoring.discrete",
    "combine_forecasts": "averaging.combine",
    "combine_distributions": "averaging.distributions",
    "AverageDistribution": "averaging.distributions",
    "tune_averaging": "averaging.tune",
    "AverageTuning": "averaging.tune",
    "plot_average": "report.averaging_plots",
    "plot_skill_by_level": "report.skill_plots",
    "plot_skill_by_location": "report.skill_plots",
    "plot_reliability": "report.skill_plots",
    "depth_combine": "depth.combine",
    "depth_combine_panel": "ensembles.depth_panel",
    "DepthCombination": "depth.combine",
    "DepthPanel": "ensembles.depth_result",
    "pit_calibration": "calibration.pit",
    "tail_calibration": "calibration.tails",
    "PitCalibration": "calibration.pit",
    "TailCalibration": "calibration.tails",
    "lorenz_curve": "calibration.lorenz",
    "LorenzCurve": "calibration.lorenz",
    "score_tails": "calibration.tail_scores",
    "threshold_weighted_crps": "scoring.threshold_weighted",
    "threshold_weighted_quantile_scores": "scoring.threshold_weighted",
    "train_for_tails": "ensembles.tail_training",
    "TailTraining": "ensembles.tail_training",
    "backtest": "ensembles.backtest",
    "BacktestResult": "ensembles.backtest_result",
    "ensemble_forecasts": "ensembles.backtest",
    "register_step": "ensembles.registry",
    "hub_ensemble": "hub.job",
    "HubEnsemble": "hub.result",
    "example_hub": "hub.example",
}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
