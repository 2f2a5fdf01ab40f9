"""Matching a name with a column's heading, despite the ways in which people vary a heading."""

import re
import unicodedata

#: A heading with a unit, as in "area (mm²)". Neither "log(P)", "x[0]" nor "count_[W]" has one.
HEADING_AND_UNIT = re.compile(
    r"(?!(?:log|ln|log2|log10|exp|sqrt) ?\()(.*?[^\s_])\s*(?:\(([^()]+)\)|\[(?!\d+\])([^\[\]]+)\])"
)
#: Chinese and Japanese keyboards type full-width brackets.
_AS_ASCII_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")


def loose(text: str) -> str:
    """Drop what people vary: letter case, spaces, underscores and a leading apostrophe."""
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", text).casefold()).removeprefix("'")


def loose_heading(text: str) -> str:
    """Drop what `loose` drops, and also the hyphens inside words."""
    return re.sub(r"(?<=\w)-(?=\w)", "", loose(text))


def without_unit(text: str) -> str:
    """Drop a unit in brackets from the end of a heading, or else a last %, * or colon."""
    return re.sub(r"(\([^()]*\)|\[[^\[\]]*[^\d\[\]][^\[\]]*\]|[%*:])$", "", text).rstrip()


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split "Gloss (GU)" into "Gloss" and "GU", and "Yield %" into "Yield" and "%"."""
    plain = " ".join(heading[:300].split()).translate(_AS_ASCII_BRACKETS)
    if match := HEADING_AND_UNIT.fullmatch(plain):
        return match[1], (match[2] or match[3]).strip()
    return (heading[:-1].rstrip(), "%") if heading[1:].endswith("%") else (heading, "")
