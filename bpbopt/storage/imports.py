"""Copying past results to a journal that may hold an earlier version of them."""

from collections.abc import Sequence

from bpbopt._util.texts import shortened
from bpbopt.problem.codec import Codec
from bpbopt.records.evaluation import Evaluation, Failure
from bpbopt.storage.folder import JOURNAL
from bpbopt.storage.journal import Journal


def import_into(journal: Journal, past: Sequence[Evaluation], codec: Codec) -> list[str]:
    """Add what is new or corrected, so that a script can be started twice. Return warnings."""
    if not past:
        return []
    imported = {each.key: each for each in journal.imported}
    own = {each.key: each for each in journal.stored()}
    new, corrected, overruled = [], [], []
    for given in past:
        earlier = imported.get(given.key)
        if given.key in own:
            if not isinstance(given.result, Failure) and _contradicts(given, own[given.key]):
                overruled.append(given)
        elif earlier is None or _tells_more(given, earlier) or _contradicts(given, earlier):
            new.append(given)
            if earlier and _contradicts(given, earlier):
                corrected.append(given)
    keys = {each.key for each in past} | own.keys()
    sources = {each.source for each in past}
    # Results that have left their source stay in the journal, because a sheet or a list may hold
    # only the results that are new since the last start.
    gone = [each for key, each in imported.items() if key not in keys and each.source in sources]
    journal.add_imported(new)
    findings = {
        "changed since the earlier import. The new values count": corrected,
        "at odds with the run's own evaluations, which count instead": overruled,
        "imported earlier and no longer in the source, but still counted. To withdraw one, "
        f"delete its lines from the run's {JOURNAL}": gone,
    }
    return [f"{_named(found, codec)}: {finding}." for finding, found in findings.items() if found]


def _contradicts(given: Evaluation, held: Evaluation) -> bool:
    new, old = given.result, held.result
    if isinstance(new, Failure) or isinstance(old, Failure):
        return isinstance(new, Failure) != isinstance(old, Failure)
    return any(new[name] != old[name] for name in new.keys() & old.keys())


def _tells_more(given: Evaluation, held: Evaluation) -> bool:
    new, old = given.result, held.result
    if not isinstance(new, dict) or not isinstance(old, dict):
        return False
    has_other_bounds = given.bounds != held.bounds and old.keys() <= new.keys()
    return not new.keys() <= old.keys() or has_other_bounds


def _named(evaluations: list[Evaluation], codec: Codec) -> str:
    first, *others = evaluations
    where = shortened(str(first.outside.x if first.outside else codec.plain(first.point)))
    return f"The past result at {where}" + (f", and {len(others):,} more" if others else "")
