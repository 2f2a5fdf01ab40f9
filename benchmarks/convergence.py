"""Convergence plots, and our own cost beside NGOpt's in the same run.

python benchmarks/convergence.py convergence.png
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean

from compare import run  # isort: skip  (It limits BLAS threads before NumPy loads.)

import numpy as np
from matplotlib.figure import Figure
from peers import peers_for
from problems import STANDARD

SHOWN = ("bbob8-6x16", "bbob15-20x21", "bbob21-20x21", "pbo24-100", "colouring-40x4", "tour-20")
SEEDS = range(3)


def main() -> None:
    figure, colours, costs = Figure((11, 6), dpi=110, layout="constrained"), {}, {}
    problems = [p for name in SHOWN for p in STANDARD if p.name == name]
    with ProcessPoolExecutor() as pool:
        for p, axes in zip(problems, figure.subplots(2, 3).ravel(), strict=True):
            for who in ("adaptive", "paper", *peers_for(p)):
                runs = list(pool.map(partial(run, p, who), SEEDS))
                padded = [values + [np.inf] * (p.budget - len(values)) for values, _ in runs]
                best = np.median(np.minimum.accumulate(padded, axis=1), axis=0)
                colour = colours.setdefault(
                    who, "black" if who == "adaptive" else f"C{len(colours)}"
                )
                axes.plot(range(1, p.budget + 1), best, color=colour, label=who)
                if p.budget >= 1000 and "ng-ngopt" in peers_for(p):
                    costs.setdefault(who, {})[p.name] = round(fmean(cost for _, cost in runs), 2)
            axes.set(title=p.name, xlabel="evaluations", ylabel="best value")
            axes.set_yscale("linear" if p.family == "binary" else "log")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=8)
    figure.savefig(sys.argv[1])
    for who in ("adaptive", "ng-ngopt"):
        print(f"{who}: {fmean(costs[who].values()):.2f} ms an evaluation", costs[who])


if __name__ == "__main__":
    main()
