"""The hints that a heading gives.

These lists are not meant to grow. Where they say nothing, `init --from` marks its guess as unsure,
and an option corrects it.
"""

import re

from bpbopt._util.headings import loose

_BOOKKEEPING = re.compile(
    r"(run|trial|exp|experiment|sample|row)?(id|no|nr|num|number|#|index)?\.?"
    r"|(run|std)order|entry|date|timestamp|operator|who|notes?|comments?|remarks?|unnamed:\d+"
)
_IDENTIFIER = re.compile(
    r"(sample|batch|lot|run|trial|exp|experiment|specimen|well|plate|vial|formulation|entry"
    r"|proben?|versuchs?|chargen?|ansatz)[-.]?(id|no|nr|num|number|nummer|#|code|name)?\.?"
    r"|id|no\.?|nr\.?|#|name|code"
)
_GOOD = "yield|score|accuracy|fitness|efficiency|throughput|strength|toughness|purity"
_GOOD += "|conversion|selectivity|profit|gain|quality"
#: This pattern marks a result of which less is better, even if the heading also has a word of
#: `_GOOD`, as "impurity" and "yield loss" do.
_BAD = re.compile(rf"(?<![a-z])(i[mn]({_GOOD})|(loss|error|drop|cost|latency)(?![a-z]))")
_RESULT = re.compile(rf"\b({_GOOD}|result|value|objective|response|cost|loss|error|latency)\b")


def is_named_like_bookkeeping(name: str) -> bool:
    return bool(_BOOKKEEPING.fullmatch(loose(name)))


def is_named_like_an_identifier(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(loose(name)) or re.search(r"[-_ ](id|ID|Id|Nr\.?)$", name))


def is_named_like_a_result(name: str) -> bool:
    return bool(_RESULT.search(name.lower().replace("_", " ")))


def is_more_better(name: str) -> bool | None:
    """Return None if the name does not tell."""
    if _BAD.search(name.lower()):
        return False
    return True if re.search(_GOOD, name.lower()) else None
