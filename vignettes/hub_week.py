# %% [markdown]
# # A hub's week
#
# Find out which ensemble would have done best, then make the latest round's submission with it. The hub here
# has four simple forecasters of sea temperature. For a real one, clone it, and replace the first cell's last
# line with
#
#     hub = "FluSight-forecast-hub"
#
# Then read one `target=` in the second cell, and name that hub's ensemble as the benchmark.

# %%
import densitystack as ds

hub = ds.example_hub("sea-hub", rounds=36)

# %% Replay the past. Each round sees only what was known then, and the hub's own models are never pooled.
forecasts, observations = ds.read_forecasts(hub), ds.read_observations(hub)
result = ds.backtest(forecasts, observations, ["auto", "vertical"], benchmarks="SeaHub-ensemble")
board = result.summary()
print(board[["model_id", "wis", "ratio", "ratio_lower", "ratio_upper", "interval_coverage_95"]].round(3))
result.plot().savefig("leaderboard.png")

# %% An interval that spans 1 says that a gain could be chance. Does it at least hold at each horizon?
print(result.summary(by="horizon").pivot(index="horizon", columns="model_id", values="ratio").round(3))

# %% The latest round, fitted to the hub's columns, levels and bounds. Stale data would stop it here.
week = ds.hub_ensemble(hub, method="auto", min_models=3, model_id="SeaHub-stack")
print(week.models.drop(columns=["target", "output_type"]).round(3).to_string(index=False))
print(week.left_out)

# %% The submission and the teams' account. The hub's check finds nothing to object to.
submission, *account = week.write("{round}-SeaHub-stack.csv")
print(submission, account, ds.check_forecasts(submission, hub=hub), sep="\n")
