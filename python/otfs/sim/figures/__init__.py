"""The paper's results and ours, each drawn from fresh runs."""
