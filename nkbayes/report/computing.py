"""Results over many draws, and their pictures, shared out among processes.

Each process solves its draws once, and finds every result for them. The outcome is the same on any number.
"""

from collections.abc import Mapping
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple

from nkbayes.analysis.labelled import Result, joined
from nkbayes.analysis.results import Results, parts_of, with_calibration
from nkbayes.report.page import encoded
from nkbayes.runs.tasks import as_work, capacity
from nkbayes.support.errors import InputError, SolutionError

Outcome = Result | InputError | SolutionError


class Request(NamedTuple):
    method: str  # of `Results`
    options: dict[str, Any]


def _outcomes(results: Results, requests: Mapping[str, Request]) -> dict[str, Outcome]:
    outcomes: dict[str, Outcome] = {}
    for title, (method, options) in requests.items():
        try:
            outcomes[title] = getattr(results, method)(**options)
        except (InputError, SolutionError) as error:
            outcomes[title] = error
    return outcomes


def _picture(result: Result) -> str:
    return encoded(result.plot())


class Computing:
    """It starts at once, so that the caller can do other things meanwhile."""

    def __init__(self, results: Results, draws: int, requests: Mapping[str, Request], executor: Executor) -> None:
        self._results, self._draws, self._requests, self._executor = results, draws, requests, executor
        parts = parts_of(results, min(capacity(executor), draws))
        self._parts = [executor.submit(as_work, _outcomes, part, requests) for part in parts]

    def result(self, title: str) -> Result:
        outcomes = [part.result()[title] for part in self._parts]
        found = [outcome for outcome in outcomes if isinstance(outcome, Result)]
        refusals = [outcome for outcome in outcomes if isinstance(outcome, InputError)]
        if refusals or not found:
            raise (refusals or outcomes)[0]
        method, options = self._requests[title]
        whole = joined(found, self._draws)
        return as_work(with_calibration, self._results, whole, lambda probes: getattr(probes, method)(**options))

    def picture(self, result: Result) -> Future[str]:
        return self._executor.submit(as_work, _picture, result)
