"""Write the generated parts of the manual: ``python docs/build.py``."""

import inspect
import re
import textwrap
from pathlib import Path

import skrq
from skrq._tables.summary import Summary
from skrq._tables.wide import WideTable

HERE = Path(__file__).parent
MODULES = [skrq.metrics, skrq.effects, skrq.hypotheses, skrq.diagnostics, skrq.plot, skrq.datasets]


def signature(function):
    """Return the signature without ``self`` or annotations, which the docstring gives."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def entries(body):
    """Turn numpydoc's ``name : type`` entries into a list."""
    items = []
    for entry in re.split(r"\n(?=\S)", body):
        head, _, text = entry.partition("\n")
        name, _, kind = head.partition(" : ")
        items.append(f"- `{name}`" + (f" ({kind})" if kind else "") + f": {' '.join(text.split())}")
    return "\n".join(items)


def markdown(docstring):
    summary, *sections = re.split(r"\n\n(\w+)\n-+\n", docstring.replace("``", "`"))
    parts = [summary]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            body = re.sub(r"(?s)(>>>.*)", r"```pycon\n\1\n```", body, count=1)
        parts += [f"**{title}**", body if title == "Examples" else entries(body)]
    return "\n\n".join(parts)


def members(item):
    """Return a class's own attributes, and then those that it inherits."""
    found = {}
    for base in item.__mro__ if inspect.isclass(item) else ():
        found |= {name: member for name, member in vars(base).items() if name not in found}
    return found


def describe(item, title, depth):
    parts = [f"{'#' * depth} {title}"]
    if not inspect.isclass(item) or hasattr(item, "fit"):
        call = textwrap.fill(item.__name__ + signature(item), 96, subsequent_indent="    ")
        parts.append(f"```text\n{call}\n```")
    parts.append(markdown(inspect.getdoc(item)))
    for name, member in members(item).items():
        is_own = inspect.isfunction(member) and inspect.unwrap(member).__module__.startswith("skrq")
        if is_own and not name.startswith("_"):
            parts.append(describe(inspect.unwrap(member), f"{title}.{name}", depth + 1))
    return "\n\n".join(parts)


def reference():
    parts = ["# API reference", "Built from the docstrings by `python docs/build.py`."]
    for item in (
        skrq.QuantileProcessRegressor,
        skrq.QuantileProcessRegressorCV,
        skrq.quantile_lasso_path,
        skrq.CalibratedQuantileRegressor,
        skrq.predict,
        skrq.predict_interval,
        skrq.GaussianCoupling,
        skrq.summary,
        Summary,
        WideTable,
        skrq.InferenceWarning,
    ):
        parts.append(describe(item, item.__name__, 2))
    for module in MODULES:
        parts += [f"## {module.__name__}", markdown(inspect.getdoc(module))]
        parts += [describe(getattr(module, name), name, 3) for name in module.__all__]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    (HERE / "api.md").write_text(reference(), encoding="utf-8")
    engel = skrq.datasets.load_engel(return_X_y=True, as_frame=True)
    axes = skrq.plot.coefficients(skrq.QuantileProcessRegressor(grid_level=5).fit(*engel))
    axes[0].figure.savefig(HERE / "engel.png", dpi=90)
    example = {}
    exec(re.search(r"(?s)```python\n(.*?)```", (HERE / "penalty.md").read_text())[1], example)
    skrq.plot.path(example["model"])[0].figure.savefig(HERE / "path.png", dpi=90)
