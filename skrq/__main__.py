"""``python -m skrq``: fit Engel's data and print the coefficients at five levels."""

from . import QuantileProcessRegressor
from .datasets import load_engel


def main() -> None:
    engel = load_engel()
    print("Food expenditure against income, from Engel's Belgian households.\n")
    model = QuantileProcessRegressor().fit(engel.data, engel.target)
    print(model.summary(quantiles=[0.1, 0.25, 0.5, 0.75, 0.9], feature_names=engel.feature_names))


if __name__ == "__main__":
    main()
