"""Matching a name with a column's heading, despite the ways in which people vary a heading."""

import re
import unicodedata


def loose(text: str) -> str:
    """Drop what people vary: letter case, spaces, underscores and a leading apostrophe."""
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", text).casefold()).removeprefix("'")


def loose_heading(text: str) -> str:
    """Drop what `loose` drops, and also the hyphens inside words."""
    return re.sub(r"(?<=\w)-(?=\w)", "", loose(text))


def without_unit(text: str) -> str:
    """Drop a unit in brackets from the end of a heading, or else a last %, * or colon."""
    return re.sub(r"(\([^()]*\)|\[[^\[\]]*[^\d\[\]][^\[\]]*\]|[%*:])$", "", text).rstrip()
