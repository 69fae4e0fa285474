"""Follows MATLAB's statements, to learn what number or formula each variable holds.

Where a condition depends on the parameters, both branches are followed, and each variable becomes a choice
between its two values. A statement that cannot be followed leaves what it assigns unknown.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nkbayes.dynare.matlab.evaluation import Evaluator, Frame
from nkbayes.dynare.matlab.library import WITHOUT_EFFECT
from nkbayes.dynare.matlab.operators import both, truth
from nkbayes.dynare.matlab.syntax import Function, Step, Tree
from nkbayes.dynare.matlab.values import ALL, Cell, Outside, Unknown, Value, cell_of, each, indexed, matrix, shape_of
from nkbayes.equations.expression import Expression, Formula
from nkbayes.equations.precomputed import Precomputed, select
from nkbayes.support.errors import InputError

MISFITS = (TypeError, ValueError, LookupError, AttributeError, ArithmeticError)


class Stop(Outside):
    """The code's own `error`."""


class _Jump(Exception):
    def __init__(self, kind: str) -> None:
        self.kind = kind


class _LoopLost(Exception):
    """It is not known when the loop ends."""

    def __init__(self, why: Outside) -> None:
        self.why = why


class _State(NamedTuple):
    variables: dict[str, Value]
    globals: dict[str, Value]


def within(step: Step, *, into_loops: bool = True) -> Iterator[Step]:
    yield step
    if into_loops or step.kind not in ("for", "while"):
        for _, body in step.bodies:
            for inner in body:
                yield from within(inner, into_loops=into_loops)


def command_of(step: Step) -> str:
    """The name of the function or script that the statement does nothing but call."""
    if step.kind != "assign" or step.targets:
        return ""
    head = step.value[1] if step.value[0] == "index" else step.value
    return head[1] if head[0] == "name" else ""


class Follower(Evaluator):
    """Without `precomputed`, which takes a model's roots and requirements, all is plain numbers."""

    def __init__(self, precomputed: Precomputed | None) -> None:
        super().__init__()
        self.precomputed = precomputed
        self.path: Formula = 1.0  # the condition under which the present statement is reached
        self.skipped: list[Outside] = []

    def may_assign(self, step: Step) -> bool:
        """Whether it may change variables other than its targets."""
        raise NotImplementedError

    def run(self, steps: list[Step]) -> None:
        for step in steps:
            self.place = step.place
            try:
                self.spend()
                with np.errstate(all="ignore"):
                    self._step(step)
            except InputError:
                raise
            except Outside as why:
                self._give_up(step, why)
            except MISFITS:
                self._give_up(step, Outside("these values have a type or a size that cannot be used here"))

    def run_script(self, steps: list[Step]) -> None:
        try:
            self.run(steps)
        except (_Jump, _LoopLost) as jump:
            if not (isinstance(jump, _Jump) and jump.kind == "return"):
                raise Outside("`break` or `continue` stands outside a loop", self.place, is_final=True) from None

    def _give_up(self, step: Step, why: Outside) -> None:
        why.place = why.place or step.place
        inner = list(within(step))
        if why.is_final or any(s.kind in ("return", "unfinished") or self.may_assign(s) for s in inner):
            why.is_final = True
            raise why from None
        if any(s.kind in ("break", "continue") for s in within(step, into_loops=False)):
            raise _LoopLost(why) from None
        self.skipped.append(why)
        for target in (target for s in inner for target in s.targets):
            self.forget(target, why)

    def _step(self, step: Step) -> None:
        match step.kind:
            case "assign" if command_of(step) not in WITHOUT_EFFECT:
                results = self.values(step.value, len(step.targets))
                if len(results) < len(step.targets):
                    raise Outside("this gives fewer values than are assigned")
                for target, result in zip(step.targets, results, strict=False):
                    self.assign(target, result)
            case "return" | "break" | "continue":
                raise _Jump(step.kind)
            case "if":
                self._choose(list(step.bodies))
            case "switch":
                (subject, _), *cases = step.bodies
                self._choose([(case and self._is_case(subject, case), body) for case, body in cases])
            case "for" | "while":
                self._loop(step)
            case "try":
                try:
                    self.run(step.bodies[0][1])
                except Stop:
                    self.run([inner for _, body in step.bodies[1:] for inner in body])
            case "unread" | "unfinished":
                raise Outside(step.value)

    def _is_case(self, subject: Tree, case: Tree) -> Tree:
        options = [option for row in case[1] for option in row] if case[0] == "cell" else [case]
        if isinstance(self.value(subject), str):
            tests = [("index", ("handle", "strcmp"), [subject, option]) for option in options]
        else:
            tests = [("chain", subject, [("==", option)]) for option in options]
        return ("chain", ("number", 0.0), [("||", test) for test in tests])

    def _turns(self, step: Step) -> Iterator[None]:
        heading = step.bodies[0][0]
        if step.kind == "for":
            items = self.value(heading)
            for k in range(shape_of(items)[1]):
                self.assign(step.targets[0], indexed(items, [ALL, matrix(k + 1)]))
                yield
            return
        while isinstance(condition := truth(self.value(heading)), Expression) or condition:
            if isinstance(condition, Expression):
                raise Outside("the length of this loop depends on the parameters")
            yield

    def _loop(self, step: Step) -> None:
        for _ in self._turns(step):
            self.spend()
            try:
                self.run(step.bodies[0][1])
            except _LoopLost as lost:
                raise lost.why from None
            except _Jump as jump:
                if jump.kind == "return":
                    raise
                if jump.kind == "break":
                    break

    def _state(self) -> _State:
        return _State(dict(self.frame.variables), dict(self.globals))

    def _restore(self, state: _State) -> None:
        self.frame.variables, self.globals = dict(state.variables), dict(state.globals)

    def _choose(self, branches: list[tuple[Tree | None, list[Step]]]) -> None:
        if not branches:
            return
        (heading, body), *others = branches
        condition = 1.0 if heading is None else truth(self.value(heading))
        if not isinstance(condition, Expression):
            return self.run(body) if condition else self._choose(others)
        start, path, place, exits = self._state(), self.path, self.place, len(self.frame.exits)
        ends = []
        try:
            for holds, steps in ((condition, body), (1 - condition, [Step("if", place, [], None, tuple(others))])):
                self._restore(start)
                self.path = both(path, holds)
                ends.append(self._branch(steps))
        finally:
            self.path, self.place = path, place
        for when, _ in self.frame.exits[exits:]:
            self.path = both(self.path, 1 - when)
        if not any(ends):
            raise _Jump("return")
        self._restore(self._merged(condition, ends[0], ends[1]))

    def _branch(self, steps: list[Step]) -> _State | None:
        """The state at its end, if it gets there. Where it fails, the parameters must not lead to it."""
        try:
            self.run(steps)
            return self._state()
        except _Jump as jump:
            if jump.kind != "return":
                raise Outside("the length of this loop depends on the parameters") from None
            flag = self.frame.variables.get(self.frame.failure_flag or "")
            if not (isinstance(flag, np.ndarray) and flag.dtype != object and flag.any()):
                self.frame.exits.append((self.path, self._state()))
                return None
            failure = f"{self.place.portable}: it returns with {self.frame.failure_flag} set"
        except Outside as why:
            failure = f"{(why.place or self.place).portable}: {why.cause}"
        assert self.precomputed is not None  # or no condition would be a formula
        self.precomputed.require(1 - self.path, failure)
        return None

    def _merged(self, condition: Formula, if_so: _State | None, if_not: _State | None) -> _State:
        if if_so is None or if_not is None:
            return if_so or if_not or self._state()
        return _State(*(self._either(condition, *pair) for pair in zip(if_so, if_not, strict=True)))

    def _either(self, condition: Formula, if_so: Value, if_not: Value) -> Value:
        """None stands for a variable that one branch leaves undefined."""
        pair = [value for value in (if_so, if_not) if value is not None]
        if if_so is if_not or (all(isinstance(value, str) for value in pair) and if_so == if_not):
            return if_so
        if all(isinstance(value, dict) for value in pair):
            first, second = if_so or {}, if_not or {}
            return {key: self._either(condition, first.get(key), second.get(key)) for key in first | second}
        if all(isinstance(value, np.ndarray) and value.shape == pair[0].shape for value in pair):
            sides = (matrix(np.nan) if value is None else value for value in (if_so, if_not))
            return each(select, matrix([condition]), *sides)
        lost = Unknown(Outside("its branches give a variable different types or sizes", self.place))
        return pair[0] if len(pair) == 1 else next((value for value in pair if isinstance(value, Unknown)), lost)

    def invoke(self, function: Function, arguments: list[Value], outputs: int, frame: Frame) -> list[Value]:
        """The outputs asked for, which may be unknown."""
        inputs = function.inputs
        if inputs[-1:] == ["varargin"]:
            rest: Cell = cell_of([arguments[len(inputs) - 1 :]])
            frame.variables["varargin"], inputs = rest, inputs[:-1]
        frame.variables.update(zip(inputs, arguments, strict=False), nargin=matrix(len(arguments)))
        frame.variables["nargout"], path = matrix(outputs), self.path
        with self.within(frame):
            try:
                self.run_script(function.body)
            finally:
                self.path = path
            for when, state in reversed(frame.exits):
                self._restore(self._merged(when, state, self._state()))
            return [
                self.home_of(name).get(name, Unknown(Outside(f"the output {name} is never assigned", self.place)))
                for name in function.outputs[: max(outputs, 1)]
            ]
