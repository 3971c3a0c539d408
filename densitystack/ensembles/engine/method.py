"""The grammar of methods, such as "depth(trim=0.3)+radial+conformal". It is parsed, never evaluated."""

import ast
import inspect
import re
import warnings
from dataclasses import dataclass
from typing import Any

from densitystack.core.errors import InputError, suggestion
from densitystack.core.limits import check_limit
from densitystack.ensembles.engine.protocol import Combiner, Recalibrator, Weighter
from densitystack.ensembles.engine.registry import find_step
from densitystack.ensembles.steps.equal import EqualWeights

_FORM = 'Write a weighter, a combiner and any recalibration in that order, as in "depth(trim=0.3)+radial".'
_PIN = "To keep a version of auto, or a setting of the first, pin the package to a commit of release 0.2.0."
_WORDS = {"true": True, "false": False, "none": None, "null": None}


@dataclass(frozen=True)
class Method:
    """Fresh instances of a method's steps."""

    text: str
    weighter: Weighter
    combiner: Combiner
    recalibrators: tuple[Recalibrator, ...]
    # The steps that were written, with their names.
    named_steps: tuple[tuple[str, Any], ...] = ()

    @property
    def steps(self) -> tuple[Any, ...]:
        """Each step once, in order."""
        first = (self.weighter,) if self.combiner is self.weighter else (self.weighter, self.combiner)
        return (*first, *self.recalibrators)

    @property
    def uses_past_weights(self) -> bool:
        return bool(self.recalibrators) or getattr(self.combiner, "uses_past", True)

    @property
    def needs_past_ensembles(self) -> bool:
        """Whether the rounds before the first that is asked for must be made in full."""
        return bool(self.recalibrators) or not all(
            getattr(step, "skips_rounds", False) for step in self.steps
        )

    @property
    def needs_every_round(self) -> bool:
        has_hooks = any(
            hasattr(step, "learn_round") or hasattr(step, "builtin_members") for step in self.steps
        )
        return has_hooks or self.uses_past_weights or self.needs_past_ensembles

    @property
    def forgets(self) -> bool:
        """Whether every step has said that it can do without old tasks."""
        return not any(getattr(step, "looks_back", True) for step in self.steps)

    @property
    def learns(self) -> bool:
        return self.uses_past_weights or not isinstance(self.weighter, EqualWeights)


def parse_method(text: str) -> Method:
    """A combiner alone has equal weights, and a weighter alone gets its own or the vertical average."""
    calls = parse_steps(text)
    try:
        steps = [_make_step(name, settings) for name, settings in calls]
    except InputError as error:
        raise InputError(f"In the method {text!r}: {error}") from error
    named = tuple((name, step) for (name, _), step in zip(calls, steps, strict=True))
    weighter = steps.pop(0) if isinstance(steps[0], Weighter) else EqualWeights()
    if steps and isinstance(steps[0], Combiner):
        combiner = steps.pop(0)
    elif isinstance(weighter, Combiner):
        combiner = weighter
    else:
        combiner = find_step(getattr(weighter, "default_combiner", "vertical"))()
    for (name, _), step in zip(calls[len(calls) - len(steps) :], steps, strict=True):
        if not isinstance(step, Recalibrator):
            raise InputError(f"In the method {text!r}, {name!r} is out of place. {_FORM}")
    return Method(text, weighter, combiner, tuple(steps), named)


def parse_steps(text: str) -> list[tuple[str, dict[str, Any]]]:
    """Each step's name and settings.

    >>> parse_steps("depth(trim=0.3, scale=mad) + radial(focal_point=(0.7, 0))")
    [('depth', {'trim': 0.3, 'scale': 'mad'}), ('radial', {'focal_point': (0.7, 0)})]
    """
    if not isinstance(text, str):
        raise InputError(f"A method is text; got {text!r}. {_FORM}")
    check_limit("characters in a method", len(text), "The method")
    try:
        with warnings.catch_warnings(action="ignore"):
            node = ast.parse(text.strip(), mode="eval").body
        calls = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            calls.append(_read_call(node.right))
            node = node.left
        return [_read_call(node), *reversed(calls)]
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else error
        raise InputError(f"The method {text!r} can't be read: {reason}. {_FORM}") from error


def split_methods(text: str) -> list[str]:
    """Split a list of methods at the commas outside brackets and quotes.

    >>> split_methods("auto, radial(focal_point=(0.7, 0)),median")
    ['auto', 'radial(focal_point=(0.7, 0))', 'median']
    """
    methods, depth = [""], 0
    for piece in re.findall(r"""'[^']*'|"[^"]*"|.""", text, flags=re.DOTALL):
        depth += (piece in "([{") - (piece in ")]}")
        if piece == "," and depth == 0:
            methods.append("")
        else:
            methods[-1] += piece
    return [method.strip() for method in methods]


def _read_call(node: ast.expr) -> tuple[str, dict[str, Any]]:
    if isinstance(node, ast.Name):
        return node.id, {}
    if not isinstance(node, ast.Call) or not isinstance(node.func, ast.Name):
        raise ValueError(f"{ast.unparse(node)} is not a step")
    settings = {keyword.arg: _read_value(keyword.value) for keyword in node.keywords if keyword.arg}
    if node.args or len(settings) < len(node.keywords):
        raise ValueError(f"each setting of {node.func.id} must be given once, as name=value")
    return node.func.id, settings


def _read_value(node: ast.expr) -> Any:
    match node:
        case ast.Name(word):
            return _WORDS.get(word.lower(), word)
        case ast.Constant(None | int() | float() | str() as value):
            return value
        case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)):
            return -number
        case ast.Tuple(items) | ast.List(items):
            return tuple(_read_value(item) for item in items)
        case ast.Dict(keys, values) if all(isinstance(key, ast.Name | ast.Constant) for key in keys):
            return {
                _read_value(key): _read_value(value) for key, value in zip(keys, values, strict=True) if key
            }
    raise ValueError(f"{ast.unparse(node)} is not a number, a word, text, or a list or dict of them")


def _make_step(name: str, settings: dict[str, Any]) -> Any:
    step = find_step(name)
    signature = inspect.signature(step)
    try:
        signature.bind(**settings)
    except TypeError as error:
        unknown = [setting for setting in settings if setting not in signature.parameters]
        if unknown:
            advice = suggestion(unknown[0], signature.parameters)
            advice += f" {_PIN}" if name == "auto" else ""
            raise InputError(f"{name} has no setting {unknown[0]!r}. {advice}") from error
        raise InputError(f"{name} is {error}.") from error
    return step(**settings)
