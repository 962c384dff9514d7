"""Terms such as ``log(density)``, ``mobility/100`` or ``lag(mobility, 7):urban``.

Formulaic runs the Python in a formula, and reads ``/`` as nesting. So a term is parsed here, only the
operations listed below are carried out, and formulaic supplies the bases that span several columns.
"""

from __future__ import annotations

import ast
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from rtss.covariates.feedback import trailing
from rtss.errors import DataError, OptionError, suggest

# A column's values on every row, as they were some days earlier.
Lookup = Callable[[str, int], pd.Series]

_ARITHMETIC = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_COMPARISONS = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_ELEMENTWISE: dict[str, Callable[[Any], Any]] = {
    "I": np.positive,
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "floor")},
}
_PAIRWISE = {"max": np.maximum, "min": np.minimum}
_FUNCTIONS = (*_ELEMENTWISE, *_PAIRWISE, "center", "scale", "lag", "diff", "mean", "sum", "total", "C", "poly", "bs")
_MOST_LEVELS = 200
_LONGEST_LAG = 3650


def evaluate_term(term: str, names: Iterable[str], lookup: Lookup, in_sample: pd.Series) -> pd.DataFrame:
    """A term's column, under its own name; or, for categories and bases, columns named ``term[level]``."""
    with np.errstate(all="ignore"):
        return _TermReader(term, list(names), lookup, in_sample).columns()


def is_product(term: str, names: Iterable[str], lookup: Lookup, in_sample: pd.Series) -> bool:
    """Whether a term is ``a*b`` of two columns, which in other programs' formulas would be three terms."""
    reader = _TermReader(term, list(names), lookup, in_sample)
    return any(
        isinstance(node, ast.BinOp)
        and isinstance(node.op, ast.Mult)
        and all(any(alias in ast.unparse(side) for alias in reader.aliases) for side in (node.left, node.right))
        for node in reader.parse()
    )


def evaluate_groups(term: str, names: Iterable[str], lookup: Lookup, in_sample: pd.Series) -> pd.DataFrame:
    """A term as fixed effects: each row's ``group``, from 0, and the ``slope`` that multiplies its effect.

    Among several factors, text and ``C(x)`` make the groups and numbers the slope. The slope is NaN if any is missing.
    """
    with np.errstate(all="ignore"):
        return _TermReader(term, list(names), lookup, in_sample).groups()


def _normal(text: str) -> str:
    """An accented letter can be typed in two ways."""
    return unicodedata.normalize("NFC", text)


class _TermReader:
    def __init__(self, text: str, names: list[str], lookup: Lookup, in_sample: pd.Series) -> None:
        self.text, self.lookup, self.in_sample = text, lookup, in_sample
        self.names = {_normal(name): name for name in names}
        self.aliases: dict[str, str] = {}
        self.colons = 0

    def columns(self) -> pd.DataFrame:
        try:
            factors = [self._factor(node) for node in self.parse()]
        except RecursionError:
            raise self._refusal("it is nested too deeply") from None
        columns = {}
        for parts in product(*(factor.items() for factor in factors)):
            levels = ":".join(level for level, _ in parts if level)
            values = reduce(np.multiply, (values for _, values in parts))
            columns[f"{self.text}[{levels}]" if levels else self.text] = values
        return pd.DataFrame(columns, self.in_sample.index, dtype=float)

    def groups(self) -> pd.DataFrame:
        nodes = self.parse()
        group, slope = np.zeros(len(self.in_sample), dtype=np.int64), self._series(1.0)
        for node in nodes:
            match node:
                case ast.Call(ast.Name("C"), [argument], []):
                    values, grouped = self._series(self._value(argument, 0)), True
                case _:
                    values = self._series(self._value(node, 0))
                    grouped = len(nodes) == 1 or _is_text(values)
            if grouped:
                codes, levels = pd.factorize(values, sort=not _is_text(values), use_na_sentinel=False)
                group = pd.factorize(group * len(levels) + codes, sort=True)[0]
            slope = slope.where(values.notna()) if grouped else slope * values
        return pd.DataFrame({"group": group, "slope": slope})

    def parse(self) -> list[ast.expr]:
        """The factors between colons, with an alias in the place of each column's name."""
        text = _normal(self.text).strip()
        if text in self.names:
            return [ast.Name(self._alias(text))]
        spelt = [re.escape(name) for name in sorted(self.names, key=len, reverse=True) if re.search(r"[^\d.\s]", name)]
        column = "|".join(spelt) or "(?!)"
        tokens = re.compile(
            rf"(?P<call>(?<![\w.])(?:np\.)?(?:{'|'.join(_FUNCTIONS)})\()|`(?P<quoted>[^`]*)`"
            rf"|(?<![\w.])(?P<column>{column})(?P<until>\.\.=?(?:{column}))?(?![\w.])"
            r"""|"[^"]*"|'[^']*'|(?<![\w.])(?P<unknown>[^\W\d][\w.]*)(?P<called>\()?|[:^]"""
        )
        code = tokens.sub(self._translate, text)
        try:
            tree = ast.parse(f"{code},", mode="eval").body
        except (SyntaxError, ValueError, MemoryError):
            raise self._refusal("a bracket, a quote or an operator is out of place") from None
        if not isinstance(tree, ast.Tuple) or not self.aliases:
            raise self._refusal("it uses no column")
        if len(tree.elts) > self.colons + 1:
            raise OptionError(f"The term {self.text!r} is a list. Give each covariate by itself.")
        for node in tree.elts:
            sides = (node.left, node.right) if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add) else ()
            if sides and not any(isinstance(side, ast.Constant) for side in sides):
                raise OptionError(
                    f"The term {self.text!r} could mean a sum or several covariates. Give each covariate by "
                    f"itself, or write I({self.text}) for the sum."
                )
        return tree.elts

    def _translate(self, token: re.Match[str]) -> str:
        if token["call"]:
            return token["call"].removeprefix("np.")
        if token["called"]:
            name = token["unknown"]
            raise OptionError(f"The term {self.text!r} has no function {name!r}. {suggest(name, _FUNCTIONS)}")
        if token["unknown"] in ("df", "degree") and token.string[token.end() :].lstrip().startswith("="):
            return token[0]
        name = token["quoted"] or token["column"] or token["unknown"]
        if name is None:
            self.colons += token[0] == ":"
            return {":": ",", "^": "**"}.get(token[0], token[0])
        if name not in self.names:
            if token["unknown"]:  # A misspelt name may run on over spaces.
                name = re.split(r"[(),:*/+^<>=]", token.string[token.start() :])[0].strip()
            where = "" if name == self.text else f" (in the term {self.text!r})"
            raise OptionError(f"There is no column {name!r}{where}. {suggest(name, self.names)}")
        return self._alias(name, token["until"] or "")

    def _alias(self, name: str, until: str = "") -> str:
        alias = f"column{len(self.aliases)}"
        self.aliases[alias] = self.names[name] + until
        return alias

    def _factor(self, node: ast.expr) -> dict[str, Any]:
        match node:
            case ast.Call(ast.Name("C"), [argument], []):
                return self._categories(self._value(argument, 0))
            case ast.Call(ast.Name("poly" | "bs" as basis), [argument, size], []) | ast.Call(
                ast.Name("poly" | "bs" as basis), [argument], [ast.keyword("df" | "degree", size)]
            ) if all(word.arg == {"poly": "degree", "bs": "df"}[basis] for word in node.keywords):
                return self._basis(basis, self._numbers(argument, 0), self._whole(size, 1, 30))
        value = self._value(node, 0)
        return self._categories(value) if _is_text(value) else {"": value}

    def _value(self, node: ast.expr, lag: int) -> Any:
        match node:
            case ast.Name(alias) if alias in self.aliases:
                return self.lookup(self.aliases[alias], lag)
            case ast.Constant(str(text)):
                return text
            case ast.Constant(int(number) | float(number)):
                return np.float64(str(number))
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return self._numbers(operand, lag) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
                return self._finite(_ARITHMETIC[type(operator)], self._numbers(left, lag), self._numbers(right, lag))
            case ast.Compare(left, [comparison], [right]) if type(comparison) in _COMPARISONS:
                return self._compare(comparison, self._value(left, lag), self._value(right, lag))
            case ast.Call(ast.Name(function), [argument], []) if function in _ELEMENTWISE:
                return self._finite(_ELEMENTWISE[function], self._numbers(argument, lag))
            case ast.Call(ast.Name(function), [left, right], []) if function in _PAIRWISE:
                return _PAIRWISE[function](self._numbers(left, lag), self._numbers(right, lag))
            case ast.Call(ast.Name("mean" | "sum" as function), [argument, length], []):
                count = self._whole(length, 1, _LONGEST_LAG)
                return trailing(self._series(self._numbers(argument, lag)), count) * (count if function == "sum" else 1)
            case ast.Call(ast.Name("total"), [argument], []):
                by_date = self._series(self._numbers(argument, lag)).groupby(level="date")
                return by_date.transform("sum").where(by_date.transform("count") > 0)
            case ast.Call(ast.Name("center" | "scale" as function), [argument], []):
                values = self._series(self._numbers(argument, lag))
                sample = values[self.in_sample]
                return (values - sample.mean()) / ((sample.std() or 1) if function == "scale" else 1)
            case ast.Call(ast.Name("lag" | "diff" as function), [argument, *days], []) if len(days) < 2:
                earlier = lag + (self._whole(days[0], -_LONGEST_LAG, _LONGEST_LAG) if days else 1)
                if function == "lag":
                    return self._value(argument, earlier)
                return self._numbers(argument, lag) - self._numbers(argument, earlier)
        raise self._refusal("it has an operation that terms do not offer, or a function with the wrong arguments")

    def _numbers(self, node: ast.expr, lag: int) -> Any:
        value = self._value(node, lag)
        if _is_text(value):
            raise DataError(
                f"The term {self.text!r} does arithmetic on text, such as {_example(value)!r}. Correct the "
                "cells that are not numbers, or compare the text, as in party == 'green'."
            )
        return value

    def _finite(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The function's values; known arguments that have none, as in log(0), are an error in the sample."""
        values = function(*arguments)
        known = reduce(np.logical_and, map(pd.notna, arguments))
        undefined = self._series(known & ~np.isfinite(values)) & self.in_sample
        if undefined.any():
            region, date = undefined.idxmax()
            raise DataError(
                f"The term {self.text!r} has no finite value on {undefined.sum():,} rows, first for "
                f"{region} on {date:%Y-%m-%d}. Look for a division by 0, or the logarithm of 0 or less: "
                "log1p(x) takes zeros."
            )
        return self._series(values).where(np.isfinite)

    def _compare(self, comparison: ast.cmpop, left: Any, right: Any) -> pd.Series:
        texts = _is_text(left) + _is_text(right)
        if texts == 1 or (texts and not isinstance(comparison, ast.Eq | ast.NotEq)):
            raise self._refusal("text can only be compared with text, by == or !=")
        left, right = self._series(left), self._series(right)
        known = left.notna() & right.notna()
        result = _COMPARISONS[type(comparison)](left[known].to_numpy(), right[known].to_numpy())
        return pd.Series(result, left.index[known], dtype=float).reindex(left.index)

    def _categories(self, value: Any) -> dict[str, Any]:
        """An indicator for each level in the sample but the first."""
        values = self._series(value)
        levels = sorted(values[self.in_sample].dropna().unique(), key=str if _is_text(values) else None)
        numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").notna()
        if _is_text(values) and numbers.mean() > 0.5 and not self.text.startswith("C("):
            raise DataError(
                f"The term {self.text!r} holds numbers as text, with cells such as {_example(values)!r}. "
                f"Correct or empty those cells, or write C({self.text}) if they are categories."
            )
        if not 1 < len(levels) <= _MOST_LEVELS:
            raise DataError(
                f"The term {self.text!r} needs 2 to {_MOST_LEVELS} categories in the sample, and has "
                f"{len(levels):,}. Leave it out, or use a column of numbers."
            )
        return {
            f"{level:.12g}" if isinstance(level, float) else str(level): (values == level)
            .astype(float)
            .where(values.notna())
            for level in levels[1:]
        }

    def _basis(self, basis: str, value: Any, size: int) -> dict[str, Any]:
        from formulaic.transforms import basis_spline, poly

        values = self._series(value)
        sample = values[self.in_sample].dropna()
        if sample.nunique() <= size or (basis == "bs" and size < 3):
            raise self._refusal("a basis needs more distinct values than columns, and a spline 3 columns or more")
        if basis == "poly":
            columns = list(np.asarray(poly(sample.to_numpy(), degree=size)).T)
        else:
            columns = list(basis_spline(sample.to_numpy(), df=size).values())
        return {str(at): pd.Series(column, sample.index).reindex(values.index) for at, column in enumerate(columns, 1)}

    def _whole(self, node: ast.expr, least: int, most: int) -> int:
        number = self._value(node, 0)
        if not (isinstance(number, float) and number.is_integer() and least <= number <= most):
            raise self._refusal(f"a function's second argument must be a whole number from {least} to {most}")
        return int(number)

    def _series(self, value: Any) -> pd.Series:
        return value if isinstance(value, pd.Series) else pd.Series(value, self.in_sample.index)

    def _refusal(self, reason: str) -> OptionError:
        return OptionError(
            f"Cannot use the term {self.text!r}: {reason}. A term is made of columns, numbers, + - * / ^, "
            f"comparisons, a:b, and the functions {', '.join(_FUNCTIONS)}."
        )


def _is_text(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, pd.Series) and not pd.api.types.is_numeric_dtype(value))


def _example(text: str | pd.Series) -> object:
    """A cell that is not a number, if there is one."""
    cells = pd.Series(text).dropna()
    return next(iter([*cells[pd.to_numeric(cells, errors="coerce").isna()].head(1), *cells.head(1)]), "")
