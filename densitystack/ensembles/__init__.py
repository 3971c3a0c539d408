"""All that rolls through time: weighters, tuning, backtests and this week's ensemble."""
