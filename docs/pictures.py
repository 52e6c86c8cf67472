"""Draw the pictures of the page on the idea: ``python docs/pictures.py``."""

import numpy as np
from examples import DOCS, save
from matplotlib import pyplot
from scipy import stats

from skrq import GaussianCoupling, QuantileProcessRegressor
from skrq.datasets import load_engel, make_location_scale
from skrq.plot._axes import BLUE, ORANGE

GREEN = "#2a7f3f"
LEVEL = "quantile level τ"


def panels(count, **options):
    return pyplot.subplots(1, count, figsize=(9, 3.3), layout="constrained", **options)


def process():
    X, y = load_engel(return_X_y=True)
    model, ends = QuantileProcessRegressor(grid_level=6).fit(X, y), np.array([[350], [3000]])
    figure, (left, right) = panels(2)
    left.scatter(X, y, s=8, color="0.5", lw=0)
    levels = np.linspace(0.05, 0.95, 91)
    right.plot(levels, model.beta(levels)[:, 1], color="0.3")
    for level, colour in (0.9, ORANGE), (0.5, GREEN), (0.1, BLUE):
        left.plot(ends, model.predict(ends, level), color=colour, label=f"τ = {level}")
        right.plot(level, model.beta(level)[1], "o", color=colour, markersize=8)
    left.set(title="One line for each level", xlabel="income", ylabel="spent on food")
    left.set_xlim(250, 3000)
    left.legend()
    right.set(title="The slope of each line", xlabel=LEVEL, ylabel="slope")
    return figure


def sparsity():
    law, (figure, (left, right)) = stats.gamma(3), panels(2)
    y, levels = np.linspace(0, 10, 200), np.linspace(0.002, 0.995, 300)
    left.plot(y, law.pdf(y), color="0.3")
    right.plot(levels, law.ppf(levels), color="0.3")
    for level, colour in (0.3, BLUE), (0.93, ORANGE):
        near = np.linspace(level - 0.05, level + 0.05, 30)
        along, label = law.ppf(near), f"a tenth of the rows, around τ = {level}"
        left.fill_between(along, law.pdf(along), color=colour, alpha=0.6, lw=0, label=label)
        right.plot(near, along, color=colour, linewidth=4)
        slope = f"sparsity {1 / law.pdf(law.ppf(level)):.0f}"
        right.text(level - 0.06, law.ppf(level) + 0.4, slope, color=colour, ha="right")
    left.set(title="Where the density is low...", xlabel="y", ylabel="density", ylim=(0, 0.36))
    left.legend()
    right.set(title="...the quantile rises fast", xlabel=LEVEL, ylabel="quantile of y")
    return figure


def bandwidth():
    X, y, true_beta = make_location_scale(1000, 1, random_state=0)
    model, levels = QuantileProcessRegressor().fit(X, y), np.linspace(0.1, 0.9, 81)
    truth = (true_beta(levels + 1e-6) - true_beta(levels - 1e-6)) @ [1, 0.5] / 2e-6
    figure, axes = panels(3, sharey=True)
    titles = "Too narrow: noisy", "The default", "Too wide: biased"
    for ax, constant, title in zip(axes, [0.15, 1, 5], titles, strict=True):
        estimate = model.set_params(bandwidth_constant=constant).sparsity([[0.5]], levels)[0]
        ax.plot(levels, estimate, color=BLUE, label="estimate")
        ax.plot(levels, truth, color=ORANGE, linestyle="--", label="truth")
        ax.set(title=f"{title}\nbandwidth_constant={constant}", xlabel=LEVEL)
    axes[0].set_ylabel("sparsity")
    axes[1].legend()
    return figure


def gaussian():
    X, y, true_beta = make_location_scale(1000, 1, random_state=0)
    model, rng = QuantileProcessRegressor(grid_level=5), np.random.default_rng(0)
    drawn = GaussianCoupling(model, random_state=0).fit(X, y)
    figure, (left, right) = panels(2, sharey=True)
    for path in drawn.sample(25):
        y = np.sum(np.c_[np.ones(1000), X] * true_beta(rng.random(1000)), axis=1)
        error = model.fit(X, y).beta(drawn.grid_) - true_beta(drawn.grid_)
        left.plot(drawn.grid_, np.sqrt(1000) * error[:, 1], color=BLUE, alpha=0.5, linewidth=1)
        right.plot(drawn.grid_, path[:, 1], color=ORANGE, alpha=0.5, linewidth=1)
    left.set(title="The errors in 25 samples", xlabel=LEVEL, ylabel="√n × error of the slope")
    right.set(title="25 draws of Z*, from one sample", xlabel=LEVEL)
    return figure


PICTURES = {f"idea-{draw.__name__}.png": draw for draw in (process, sparsity, bandwidth, gaussian)}

if __name__ == "__main__":
    for name, draw in PICTURES.items():
        save(draw(), DOCS / "images" / name)
