"""From an expression's text to a tree. Python's parser builds it, once names are out of its way."""

import ast
import re
import warnings
from collections.abc import Mapping
from copy import copy
from typing import Any

from bpbopt._util import size_limits
from bpbopt.errors import InputError

_TOKEN = re.compile(
    r"""(?P<text>'[^']*'|"[^"]*")
    |(?P<owner>(?:[^\W\d]\w*\.)*)`(?P<quoted>[^`]+)`
    |(?<=[\]`])\.(?:(?P<column>[^\W\d]\w*)|`(?P<quoted_column>[^`]+)`)
    |(?P<number>(?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)*)
    |(?P<space>\s+)
    |(?P<sign>\*\*|//|[<>=!]=|[-+*/%<>()\[\],:≤≥≠−×])""",
    re.VERBOSE,
)
_KEYWORDS = ("and", "or", "not", "in")
_TRUTH = {"true": "True", "false": "False"}
_AS_ASCII = {"≤": "<=", "≥": ">=", "≠": "!=", "−": "-", "×": "*"}
_CURES = {
    "=": "Compare with ==, <= or >=",
    "^": "Write a power as a ** b",
    "&": "Write and",
    "|": "Write or",
    "!": "Write not",
    **dict.fromkeys("'\"`", "This quote is never closed"),
    **dict.fromkeys("“”‘’", "Use straight quotes"),
}


def parse(text: str) -> ast.expr:
    if not text:
        raise InputError("it is empty")
    size_limits.EXPRESSION_LENGTH.check(len(text))
    source, meanings = _as_python(text)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
    except SyntaxError:
        cure = "Write numbers with no unit, and put a name with spaces in `backticks`"
        raise InputError(f"it is not a whole expression. {cure}") from None
    except (RecursionError, MemoryError):
        raise InputError("it is too deeply nested") from None
    size_limits.EXPRESSION_NESTING.check(depth_of(tree))
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = meanings[node.id]
        elif isinstance(node, ast.Attribute):
            node.attr = meanings[node.attr]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            node.value = meanings[node.value]
    return tree


def substituted(tree: ast.expr, replacements: Mapping[str, ast.expr]) -> ast.expr:
    """Return a copy in which each name of `replacements` gives way to a copy of its tree.

    No node occurs twice in the result, so a node's `id` tells its place.
    """
    root = ast.Expression(tree)
    # The tree is walked with a stack, since recursion would limit the length of a + b + c + ….
    waiting: list[ast.AST] = [root]

    def own(node: Any) -> Any:
        if not isinstance(node, ast.expr):
            return node
        waiting.append(
            copy(replacements.get(node.id, node) if isinstance(node, ast.Name) else node)
        )
        return waiting[-1]

    while waiting:
        parent = waiting.pop()
        for field, child in ast.iter_fields(parent):
            setattr(parent, field, list(map(own, child)) if isinstance(child, list) else own(child))
    return root.body


def as_a_name(name: str) -> str:
    """Return the name as an expression must spell it, in backticks if necessary."""
    is_plain = name.isidentifier() and name.lower() not in (*_KEYWORDS, *_TRUTH)
    return name if is_plain else f"`{name}`"


def shown_name(text: str) -> str:
    """Take the backticks off a lone name. A longer expression keeps its own."""
    return text[1:-1] if re.fullmatch("`[^`]+`", text) else text


def _as_python(text: str) -> tuple[str, dict[str, str]]:
    """Replace names and texts by stand-ins, so that Python's keywords and escapes do not apply."""
    pieces = []
    meanings: dict[str, str] = {}
    position = brackets = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            cure = _CURES.get(text[position], "A name with such a character goes in `backticks`")
            raise InputError(f"{text[position]!r} has no meaning here. {cure}")
        position = token.end()
        stand_in = f"_{len(meanings)}"
        if token["text"]:
            meanings[stand_in] = token["text"][1:-1]
            pieces.append(f"('{stand_in}')")
        elif token["name"] in _KEYWORDS:
            pieces.append(token["name"])
        elif token["name"] and token["name"].lower() in _TRUTH:
            pieces.append(_TRUTH[token["name"].lower()])
        elif token["name"] or token["quoted"]:
            meanings[stand_in] = token["name"] or (token["owner"] or "") + token["quoted"]
            pieces.append(stand_in)
        elif token["column"] or token["quoted_column"]:
            meanings[stand_in] = token["column"] or token["quoted_column"]
            pieces.append(f".{stand_in}")
        elif token["number"]:
            pieces.append(_number(token["number"]))
        elif token["sign"]:
            pieces.append(_AS_ASCII.get(token["sign"], token["sign"]))
            brackets += (token["sign"] in "([") - (token["sign"] in ")]")
            size_limits.EXPRESSION_NESTING.check(brackets)
    return " ".join(pieces), meanings


def _number(text: str) -> str:
    """Rewrite a number in an expression as the text of a float, and refuse one that is too large.

    All numbers are made floats, so that 9 ** 9 ** 9 overflows instead of filling the memory.
    """
    number = float(text.replace("_", ""))
    if number == float("inf"):
        raise InputError(f"the number {text[:30]} is too large")
    return repr(number)


def depth_of(tree: ast.expr) -> int:
    """Return the depth of the tree, where a chain such as a + b + c counts as flat."""
    deepest = 0
    waiting: list[tuple[ast.AST, int]] = [(tree, 1)]
    while waiting:
        node, depth = waiting.pop()
        deepest = max(deepest, depth)
        for child in ast.iter_child_nodes(node):
            continues_chain = isinstance(node, ast.BinOp) and isinstance(child, ast.BinOp)
            continues_chain = continues_chain and child is getattr(node, "left", None)
            waiting.append((child, depth if continues_chain else depth + 1))
    return deepest
