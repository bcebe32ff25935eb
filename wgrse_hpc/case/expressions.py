"""Arithmetic on named numbers. An expression is parsed and walked; it is never run as code."""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from wgrse_hpc import limits
from wgrse_hpc.errors import WgrseError, suggestion

Value = float | list[float]
Variable = tuple[str, int | None]  # a parameter, and the index within it if it is a list

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_OF_MATH = "sqrt exp log log2 log10 sin cos tan asin acos atan atan2 sinh cosh tanh hypot"
FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in f"{_OF_MATH} floor ceil radians degrees".split()},
    "abs": abs,
    "round": round,
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "sum": lambda *values: math.fsum(values),
    "len": lambda *values: len(values),
}
_OF_LISTS = ("min", "max", "sum", "len")
_OF_NAMES = {"power": '"in", "out"', "purcell": '"dot"'}  # those of an objective, with examples
CONSTANTS = {"pi": math.pi, "inf": math.inf}


class Undefined(WgrseError):
    """An expression is sound, but has no value for these numbers."""


@lru_cache(maxsize=4096)
def _parsed(text: str) -> ast.expr:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise WgrseError(f"longer than the limit of {limits.EXPRESSION_LENGTH} characters")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Many write ^ for a power, or paste a typographic minus.
            plain = text.replace("^", "**").replace("\u2212", "-")
            return ast.parse(" ".join(plain.split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise WgrseError("not a number, nor an expression that can be read") from None


def mentions(text: str, name: str) -> bool:
    try:
        return any(
            name in (getattr(n, "id", None), getattr(n, "value", None))
            for n in ast.walk(_parsed(text))
        )
    except WgrseError:
        return False


class Scope:
    """Evaluates expressions.

    Args:
        values: each name's number, or list of numbers.
        functions: any that may be called besides the usual ones.

    Attributes:
        read: the variables that the expressions have used so far, with their values.
    """

    def __init__(
        self,
        values: Mapping[str, Value],
        functions: Mapping[str, Callable[..., float]] | None = None,
    ) -> None:
        self.values, self._functions = values, FUNCTIONS | dict(functions or {})
        self.read: dict[Variable, float] = {}
        self._steps: dict[Variable, float] = {}  # added to a variable while it is differenced

    def number(self, text: str) -> float:
        try:
            value = self._number(_parsed(text))
        except ZeroDivisionError:
            raise Undefined("division by zero") from None
        except OverflowError:
            raise Undefined("the result is too large") from None
        except RecursionError:
            raise WgrseError("it nests too deeply") from None
        except (ValueError, TypeError) as error:
            refusal = Undefined if isinstance(error, ValueError) else WgrseError
            raise refusal(f"a function is given what it cannot take ({error})") from None
        if math.isnan(value):
            raise Undefined("the result is not a number")
        return value

    def slopes(self, text: str) -> dict[Variable, float]:
        """The derivative by each variable that the expression reads, where it is not zero.

        They are central differences of the expression alone; one-sided at the end of its domain.
        """
        self.read = {}
        middle, found = self.number(text), {}
        for variable, value in list(self.read.items()):
            step, sides = 1e-5 * (abs(value) or 1e-3), {0.0: middle}
            for change in (-step, step):
                self._steps = {variable: change}
                with suppress(WgrseError):
                    sides[change] = self.number(text)
            self._steps = {}
            low, high = min(sides), max(sides)
            if high > low and sides[high] != sides[low]:
                found[variable] = (sides[high] - sides[low]) / (high - low)
        return found

    def variable(self, name: str) -> float:
        return self._taken((name, None), self._named(name))

    def _number(self, node: ast.expr) -> float:
        match node:
            case ast.Constant(value) if type(value) in (int, float):
                return float(value)  # type: ignore[arg-type]
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._number(left), self._number(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._number(operand))
            case ast.Name(name) if name in CONSTANTS:
                return CONSTANTS[name]
            case ast.Name(name):
                if isinstance(self._named(name), list):
                    raise WgrseError(
                        f"{name} is a list; take one entry, as in {name}[0] or {name}[i]"
                    )
                return self.variable(name)
            case ast.Subscript(ast.Name(name), index) if not isinstance(index, ast.Slice):
                values, at = self._list(name), self._whole(index)
                if not -len(values) <= at < len(values):
                    raise WgrseError(f"{name} has {len(values)} entries, so no {name}[{at}]")
                return self._taken((name, at % len(values)), values[at])
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(name, arguments)
        raise WgrseError("an expression holds only numbers, names, + - * / ** // %, and functions")

    def _call(self, name: str, arguments: list[ast.expr]) -> float:
        if name not in self._functions:
            raise WgrseError(f"unknown function {name!r}; {suggestion(name, self._functions)}")
        if name in _OF_NAMES:
            names = [getattr(own, "value", None) for own in arguments]
            if not all(isinstance(own, str) for own in names):
                raise WgrseError(f"{name} takes names in quotes, as in {name}({_OF_NAMES[name]})")
            return self._functions[name](*names)
        spread = self._numbers if name in _OF_LISTS else lambda node: [self._number(node)]
        return float(self._functions[name](*(x for each in arguments for x in spread(each))))

    def _numbers(self, node: ast.expr) -> list[float]:
        """A whole list, a slice of one, or a single number."""
        match node:
            case ast.Name(name) if isinstance(self.values.get(name), list):
                part = slice(None)
            case ast.Subscript(ast.Name(name), ast.Slice(lower, upper, step)):
                part = slice(*(bound and self._whole(bound) for bound in (lower, upper, step)))
            case _:
                return [self._number(node)]
        values = self._list(name)
        return [self._taken((name, at), values[at]) for at in range(len(values))[part]]

    def _named(self, name: str) -> Any:
        if name in self.values:
            return self.values[name]
        if name == "i":
            raise WgrseError("i counts the periods of a repeat, and there is none here")
        if name in self._functions:
            raise WgrseError(f"{name} is a function, and needs its arguments: {name}(...)")
        has_parameters = set(self.values) - {"i"}
        hint = suggestion(name, self.values) if has_parameters else "there are no [parameters]"
        raise WgrseError(f"unknown name {name!r}; {hint}")

    def _list(self, name: str) -> list[float]:
        if not isinstance(values := self._named(name), list):
            raise WgrseError(f"{name} is one number, and has no entries")
        return values

    def _whole(self, node: ast.expr) -> int:
        if not (value := self._number(node)).is_integer():
            raise WgrseError(f"the index {value:g} is not a whole number")
        return int(value)

    def _taken(self, variable: Variable, value: float) -> float:
        self.read[variable] = value
        return float(value) + self._steps.get(variable, 0)
