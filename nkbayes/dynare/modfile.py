"""What a .mod file says, before it becomes a model."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lark import Token, Tree

from nkbayes.dynare.arithmetic import Values
from nkbayes.dynare.estimation_setup import Estimation, Target
from nkbayes.dynare.options import Command
from nkbayes.dynare.source import Refusal, Source
from nkbayes.support.errors import unknown


class Equation(NamedTuple):
    name: str
    sides: list[Tree]
    line: int
    is_dynamic_only: bool = False


class Trend(NamedTuple):
    """A trend's growth factor, or a variable's deflator."""

    formula: Tree
    is_additive: bool


class Size(NamedTuple):
    """A standard deviation, a correlation or a covariance in a shocks block."""

    value: float
    formula: Tree
    line: int

    @classmethod
    def of(cls, value: float, line: int) -> "Size":
        return cls(value, Tree("number", [Token("NUMBER", repr(value))]), line)


@dataclass
class Matlab:
    """What functions can see of the base workspace."""

    variables: dict[str, Any] = field(default_factory=dict)
    globals: dict[str, Any] = field(default_factory=dict)


@dataclass
class ModFile:
    source: Source
    kinds: dict[str, str] = field(default_factory=dict)  # by declared name: "var", "varexo" or "parameters"
    values: Values = field(default_factory=Values)  # of parameters
    assigned_from: dict[Token, set[str]] = field(default_factory=dict)  # the names behind each of those values
    predetermined: set[str] = field(default_factory=set)
    locals: dict[str, Tree] = field(default_factory=dict)
    equations: list[Equation] = field(default_factory=list)
    static_equations: list[Equation] = field(default_factory=list)  # in the steady state, for those tagged `dynamic`
    logged: set[str] = field(default_factory=set)  # by `var(log)`
    is_loglinear: bool = False
    trends: dict[str, Trend] = field(default_factory=dict)
    deflators: dict[str, Trend] = field(default_factory=dict)
    steady_state: list[tuple[list[Token], Tree]] = field(default_factory=list)
    matlab: Matlab = field(default_factory=Matlab)  # as the first solving command finds it
    initval: dict[str, float] = field(default_factory=dict)
    sizes: dict[Target, Size] = field(default_factory=dict)
    commands: list[Command] = field(default_factory=list)  # those that solve the model, in order
    is_linear: bool = False
    estimation: Estimation = field(default_factory=Estimation)

    def declared(self, *kinds: str) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def require(self, name: Token, *kinds: str) -> str:
        """The name, which must have been declared as one of these kinds."""
        if name not in self.kinds:
            hint = str(unknown("name", str(name), self.declared(*kinds))).partition(" The choices")[0]
            raise Refusal(f"{name} is not declared. {hint.partition('. ')[2]}".strip(), name.line)
        if self.kinds[name] not in kinds:
            wanted = " or ".join(f"`{kind}`" for kind in kinds)
            raise Refusal(f"{name} is declared in `{self.kinds[name]}`, but this needs {wanted}.", name.line)
        return str(name)

    def target(self, kind: str, *names: Token) -> Target:
        kinds = ("parameters",) if kind == "parameter" else ("varexo", "var")
        checked = sorted(self.require(name, *kinds) for name in names)
        if len(set(checked)) < len(checked):
            raise Refusal(f"{checked[0]} is paired with itself.")
        return (kind, *checked)

    def parameter_name(self, target: Target) -> str:
        """Such as "beta", "stderr_e" or "corr_e_u"."""
        if target[0] == "parameter":
            return target[1]
        name = "_".join(target)
        while name in self.kinds:
            name += "_"
        return name
