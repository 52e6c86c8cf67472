"""The regressor's default requests for metadata, in a form that a frozen estimator passes on."""

import inspect
from typing import Any

from sklearn.utils.metadata_routing import MetadataRequest

PREDICT = {"quantiles": True, "rearrange": True, "exact": True}
_NAME = "_metadata_request"


def _defaults(estimator: Any) -> MetadataRequest:
    request = MetadataRequest(owner=type(estimator).__name__)
    for method in (request.fit, request.score):
        method.add_request(param="sample_weight", alias=None)
    if "groups" in inspect.signature(estimator.fit).parameters:
        request.fit.add_request(param="groups", alias=None)
    for name, alias in PREDICT.items():
        request.predict.add_request(param=name, alias=alias)
    return request


class Requests:
    """Stands where scikit-learn keeps the requests that ``set_predict_request`` makes.

    ``FrozenEstimator`` sees only those, and not the defaults of the class that it wraps. So the
    defaults answer here until a request is made. They are never stored, not even by ``clone``.
    """

    def __get__(self, estimator: Any, kind: type | None = None) -> Any:
        if estimator is None:
            return self
        return vars(estimator).get(_NAME) or _defaults(estimator)

    def __set__(self, estimator: Any, request: Any) -> None:
        vars(estimator).pop(_NAME, None)
        if str(request) != str(_defaults(estimator)):
            vars(estimator)[_NAME] = request
