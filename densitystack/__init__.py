"""Combine probabilistic forecasts, and check that the result is better, tails included."""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

# Names load on first use, so that importing the package imports no heavy library.
_MODULE_OF = {
    "InputError": "core.errors",
    "InputWarning": "core.errors",
    "ConvergenceWarning": "core.errors",
    "density_stack": "stacking.densitystackr.density_stack",
    "density_stack_fixed_regularization": "stacking.densitystackr.density_stack",
    "density_stack_splines_fixed_regularization": "stacking.densitystackr.density_stack",
    "compute_model_weights": "stacking.densitystackr.grid_fit",
    "xgbstack": "stacking.densitystackr.xgbstack",
    "fit_stack": "stacking.fit_stack",
    "constant_weights": "stacking.constant",
    "load_fit": "ensembles.storage",
    "fit_from_json": "stacking.storage",
    "StackFit": "stacking.fit",
    "SplineFit": "stacking.spline.fit",
    "BoostFit": "stacking.boost.fit",
    "DensityStackFit": "stacking.densitystackr.backfit",
    "XgbStackFit": "stacking.densitystackr.xgbstack",
    "StackSummary": "stacking.summary",
    "DifferenceNotice": "stacking.densitystackr.grid_search",
    "Forecasts": "forecasts.container",
    "Observations": "forecasts.observations",
    "QuantileDistribution": "distributions.from_quantiles",
    "read_forecasts": "hub.read_forecasts",
    "read_observations": "hub.read_observations",
    "write_forecasts": "hub.write_forecasts",
    "check_forecasts": "hub.validation.checking",
    "score_forecasts": "scoring.score",
    "compare_forecasts": "scoring.comparison.compare",
    "pairwise_comparisons": "scoring.comparison.compare",
    "quantile_skill_scores": "scoring.comparison.compare",
    "mean_difference_test": "scoring.comparison.differences",
    "confidence_sequence": "scoring.comparison.sequential",
    "MeanDifference": "scoring.comparison.differences",
    "weighted_interval_score": "scoring.rules.quantile",
    "ranked_probability_score": "scoring.rules.discrete",
    "combine_forecasts": "averaging.combine",
    "combine_distributions": "averaging.distributions",
    "AverageDistribution": "averaging.distributions",
    "tune_averaging": "averaging.tune",
    "AverageTuning": "averaging.tune",
    "plot_average": "report.plots.averaging",
    "plot_skill_by_level": "report.plots.skill",
    "plot_skill_by_location": "report.plots.skill",
    "plot_reliability": "report.plots.skill",
    "depth_combine": "depth.combine",
    "depth_combine_panel": "ensembles.depth_panel.combine",
    "DepthCombination": "depth.combine",
    "DepthPanel": "ensembles.depth_panel.result",
    "pit_calibration": "calibration.pit",
    "tail_calibration": "calibration.tails",
    "PitCalibration": "calibration.pit",
    "TailCalibration": "calibration.tails",
    "lorenz_curve": "calibration.lorenz",
    "LorenzCurve": "calibration.lorenz",
    "score_tails": "calibration.tail_scores",
    "threshold_weighted_crps": "scoring.rules.threshold_weighted",
    "threshold_weighted_quantile_scores": "scoring.rules.threshold_weighted",
    "train_for_tails": "ensembles.tail_training",
    "TailTraining": "ensembles.tail_training",
    "backtest": "ensembles.backtest",
    "BacktestResult": "ensembles.backtest_result",
    "ensemble_forecasts": "ensembles.backtest",
    "fit_ensemble": "ensembles.fit",
    "EnsembleFit": "ensembles.fit",
    "Round": "ensembles.engine.protocol",
    "Block": "forecasts.block",
    "register_forecaster": "ensembles.members.forecaster",
    "register_step": "ensembles.engine.registry",
    "hub_ensemble": "hub.job.ensemble",
    "HubEnsemble": "hub.job.result",
    "example_hub": "hub.example",
    "baseline_forecasts": "ensembles.members.baseline",
    "forecasts_from_distributions": "forecasts.from_arrays",
    "forecasts_from_draws": "forecasts.from_arrays",
    "hub_site": "hub.job.site",
    "pseudo_bma_weights": "stacking.constant",
    "log_densities": "stacking.log_densities",
    "convert_forecasts": "forecasts.conversion",
    "sum_forecasts": "forecasts.totals",
    "reconcile_forecasts": "forecasts.reconciliation",
    "score_paths": "scoring.paths",
    "reliability_diagram": "scoring.reliability",
    "ReliabilityDiagram": "scoring.reliability",
    "model_importance": "ensembles.importance",
    "stacked_draws": "stacking.draws",
    "hub_backtest": "hub.job.backtest",
    "backtest_partitions": "partitioned.backtest",
    "score_partitions": "partitioned.evaluation",
    "tail_calibration_partitions": "partitioned.evaluation",
    "PartitionedBacktest": "partitioned.backtest",
    "hub_baseline": "hub.job.baseline",
    "HubBaseline": "hub.job.baseline",
}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
