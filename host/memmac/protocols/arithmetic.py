"""Arithmetic in protocol files, such as `1/(N-2)`. It is parsed, never executed."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from functools import lru_cache

from ..errors import InputError

MAX_LENGTH = 200

_BINARY: dict[type[ast.operator], Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}
_FUNCTIONS: dict[str, Callable[[list[float]], float]] = {"min": min, "max": max}


def evaluate(value: object, variables: Mapping[str, float | None]) -> object:
    """The number that `value` spells if it is text, else `value` itself."""
    if not isinstance(value, str):
        return value
    try:
        return _value_of(_parsed(value), variables)
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        given = ", ".join(f"{name} = {number}" for name, number in variables.items() if number is not None)
        raise InputError(f"{value!r} has no value at {given or 'all'}; guard it with min() or max()") from None


@lru_cache(maxsize=1024)
def _parsed(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the arithmetic {text[:20]!r}… is longer than {MAX_LENGTH} characters; shorten it")
    whole, comma, fraction = text.strip().partition(",")
    if comma and whole == "0" and fraction.isdecimal():
        text = f"0.{fraction}"
    try:
        return ast.parse(text.strip().replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError, MemoryError):
        raise InputError(f"{text!r} is not arithmetic; write it like 1/(N-2)") from None


def _value_of(node: ast.expr, variables: Mapping[str, float | None]) -> float:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id=name) if name in variables or name.upper() in variables:
            known = variables[name if name in variables else name.upper()]
            if known is None:
                raise InputError("it depends on N; give the number of nodes (-n)")
            return float(known)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_value_of(operand, variables)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
            return _BINARY[type(op)](_value_of(left, variables), _value_of(right, variables))
        case ast.Call(func=ast.Name(id=name), args=[_, *_] as arguments, keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name]([_value_of(argument, variables) for argument in arguments])
    raise InputError(
        f"{ast.unparse(node)!r} is not allowed in arithmetic; use numbers, {', '.join(variables)}, "
        "+ - * / ^, min() and max()"
    )
