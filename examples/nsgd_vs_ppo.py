"""Plot NSGD against PPO: `python nsgd_vs_ppo.py [DATASET]`. Needs the extra `rl`."""

import sys

from ol2r_env.experiments import compare

dataset = sys.argv[1] if len(sys.argv) > 1 else "Synthetic"
results = compare(dataset, "nsgd,ppo", "informational", folds=[1], runs=3, steps=2000)
print(results)

axes = results.plot("offline")
axes.set_title(f"{dataset}, informational user")
axes.figure.savefig("nsgd_vs_ppo.png", dpi=200)
print("Wrote nsgd_vs_ppo.png")
