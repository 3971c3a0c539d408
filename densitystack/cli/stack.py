"""The `stack` command."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from densitystack.cli import options
from densitystack.cli.console import print_text, progress_bar
from densitystack.cli.parsing import parse_grid, single_values
from densitystack.core.errors import InputError, check_choice
from densitystack.core.files import atomic_folder, check_folder

_FILES = ("report.html", "weights.csv", "cv_results.csv", "fit.json")
_SEARCH_FLAGS = {"refit", "folds"}
_FLAGS_OF = {
    "spline": {"ridge", "smoothness", "case_weights"},
    "boost": {"ridge", "param", "case_weights"},
    "density_stack": {"df", "spar", "lambda", "smoother", "min_obs_weight", "tol", "maxit", *_SEARCH_FLAGS},
    "xgbstack": {"param", *_SEARCH_FLAGS},
}
_ARGUMENT_OF = {"lambda": "lambda_", "refit": "cv_refit", "folds": "cv_nfolds", "smoother": "smoothers"}
_LEARNERS = "spline (the default), boost, or densitystackr's density_stack or xgbstack."
_GRID = "[COLUMN=]A,B,..."


def run(
    file: Annotated[Path, Argument(help="A CSV or Parquet table of log densities and covariates.")],
    formula: Annotated[str, Option(help="As in 'a + b ~ s(week) + re(region)'.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the tables, fit.json and report.html.")],
    groups: Annotated[str | None, Option(metavar="COLUMN", help="Leave out each of these in turn.")] = None,
    learner: Annotated[str | None, Option(help=_LEARNERS)] = None,
    ridge: Annotated[float | None, Option(help="The pull towards equal weights; tuned if not given.")] = None,
    smoothness: Annotated[list[str] | None, Option(metavar="[TERM=]X", help="Tuned if not given.")] = None,
    case_weights: Annotated[str | None, Option(metavar="COLUMN", help="How much each row counts.")] = None,
    param: Annotated[
        list[str] | None, Option(metavar="NAME=A,B,...", help="A boosting setting; xgbstack searches lists.")
    ] = None,
    df: Annotated[list[str] | None, Option(metavar=_GRID, help="Run density_stack's search over df.")] = None,
    spar: Annotated[list[str] | None, Option(metavar=_GRID, help="The same, over spar.")] = None,
    lambda_: Annotated[
        list[str] | None, Option("--lambda", metavar=_GRID, help="The same, over lambda.")
    ] = None,
    smoother: Annotated[
        list[str] | None, Option(metavar="[COLUMN=]KIND", help="smooth.spline or lm.")
    ] = None,
    min_obs_weight: Annotated[float | None, Option(help="density_stack's floor on curvature (1).")] = None,
    tol: Annotated[float | None, Option(help="density_stack's change at which to stop (1e-5).")] = None,
    maxit: Annotated[int | None, Option(help="density_stack's most sweeps (100000).")] = None,
    refit: Annotated[
        str | None, Option(help="After a grid search: ttest (the default), best or none.")
    ] = None,
    folds: Annotated[int | None, Option(help="A grid search's random folds, without --groups (10).")] = None,
    seed: Annotated[int, Option(help="For random folds and boosting.")] = 0,
    encoding: options.Encoding = None,
    jobs: options.Jobs = 1,
) -> None:
    """Learn weights that vary with covariates, from several models' log densities."""
    from densitystack.cli.stack_output import print_summary, write_fit
    from densitystack.forecasts.parsing.findings import located
    from densitystack.io.files import read_table
    from densitystack.report.pages.page import Page
    from densitystack.report.pages.stacking import add_stacking

    flags = {
        "ridge": ridge,
        "smoothness": smoothness,
        "case_weights": case_weights,
        "param": param,
        "df": df,
        "spar": spar,
        "lambda": lambda_,
        "smoother": smoother,
        "min_obs_weight": min_obs_weight,
        "tol": tol,
        "maxit": maxit,
        "refit": refit,
        "folds": folds,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    learner = _choose_learner(learner, set(given))
    check_folder(out, _FILES)
    table = read_table(file, encoding)
    with located(str(file)), progress_bar("Cross-validating") as progress:
        fit = _fit(
            learner, formula, table, groups, given, {"seed": seed, "n_jobs": jobs, "progress": progress}
        )
    page = Page(f"Stacking {file.name}")
    add_stacking(page, fit)
    with atomic_folder(out) as folder:
        write_fit(folder, fit, table)
        page.write(folder / "report.html")
    print_summary(fit)
    print_text(f"\nWrote {out / 'report.html'}, and weights.csv, cv_results.csv and fit.json beside it.")


def _choose_learner(learner: str | None, flags: set[str]) -> str:
    implied = "density_stack" if flags & {"df", "spar", "lambda", "smoother"} else "spline"
    learner = check_choice("--learner", learner or implied, _FLAGS_OF)
    for flag in sorted(flags - _FLAGS_OF[learner]):
        takers = " or ".join(name for name, taken in _FLAGS_OF.items() if flag in taken)
        raise InputError(f"--{flag.replace('_', '-')} is for --learner {takers}, not {learner}.")
    return learner


def _fit(
    learner: str, formula: str, table: Any, groups: str | None, flags: dict[str, Any], shared: dict[str, Any]
) -> Any:
    from densitystack import density_stack, fit_stack, xgbstack

    arguments = {_ARGUMENT_OF.get(name, name): value for name, value in flags.items()} | shared
    params = parse_grid("--param", arguments.pop("param", []))
    if learner == "xgbstack":
        # Even a single setting goes through the grid, so that the report has held-out scores.
        return xgbstack(
            formula, table, cv_folds=groups, cv_params=params or {"booster": ["gbtree"]}, **arguments
        )
    if learner == "density_stack":
        return density_stack(
            formula, table, cv_folds=groups, **arguments | _grids(flags, formula, table, groups)
        )
    if "smoothness" in flags:
        terms = single_values("--smoothness", parse_grid("--smoothness", flags["smoothness"]))
        arguments["smoothness"] = terms.get("", terms)
    boost_params = single_values("--param", params) or None
    return fit_stack(formula, table, groups=groups, learner=learner, boost_params=boost_params, **arguments)


def _grids(flags: dict[str, Any], formula: str, table: Any, groups: str | None) -> dict[str, Any]:
    """density_stack's arguments. A grid with no name takes that of the covariate, if there is only one."""
    from densitystack.stacking.formula import parse_formula

    names = [
        term.column for term in parse_formula(formula, list(table), reserved=[groups], crossing=True).terms
    ]
    arguments: dict[str, Any] = {}
    for flag in {"df", "spar", "lambda"}.intersection(flags):
        axes = parse_grid(f"--{flag}", flags[flag])
        shared = names[0] if len(names) == 1 else flag
        if len(axes) == 1 and len(names) > 1 and "" not in axes:
            raise InputError(
                f"Give --{flag} COLUMN=... once for each covariate, or once with no name for all."
            )
        arguments[_ARGUMENT_OF.get(flag, flag)] = {name or shared: values for name, values in axes.items()}
    if "smoother" in flags:
        kinds = single_values("--smoother", parse_grid("--smoother", flags["smoother"]))
        arguments["smoothers"] = kinds.get("", dict.fromkeys(names, "smooth.spline") | kinds)
    return arguments
