"""Which related studies have helped."""

from math import log
from typing import Any

from bpbopt.records.related import Standing
from bpbopt.search.base import Proposer
from bpbopt.study.setup.definition import Study

#: These Bayes factors decide. The benchmarks say how often a shuffled study passes the first.
_HELPED, _DID_NOT_HELP = log(5), log(1 / 3)
_LEAST_OF_AN_EVEN_SHARE = 0.4


def related_entries(study: Study, search: Proposer) -> list[dict[str, Any]]:
    """Return an entry for each study. Only the adaptive method uses any."""
    return [
        {
            "name": rows.name,
            "rows": len(rows.rows),
            "weight": round(standing.share, 3),
            "helped": _has_helped(standing, len(study.related)),
        }
        for rows, standing in zip(study.related, search.standings_of_related(), strict=False)
    ]


def _has_helped(standing: Standing, studies: int) -> bool | None:
    """Return whether a related study has helped this run, or None if that is not clear.

    A related study has helped if it predicted this run's results, and was given a fair share of
    trust. The answer is always None before the related study has been tested on any results.
    """
    if not standing.evidence:
        return None
    odds = standing.evidence + log(max(standing.pattern, 1e-12))
    if odds >= _HELPED and standing.share >= _LEAST_OF_AN_EVEN_SHARE / studies:
        return True
    return False if odds <= _DID_NOT_HELP else None
