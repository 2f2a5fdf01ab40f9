"""Settings that are allowed, but have no effect beside the others."""

from collections.abc import Collection

from bpbopt.study.settings import Settings


def notes_on_ignored(settings: Settings, chosen: Collection[str]) -> list[str]:
    """`chosen` are the settings that the user has picked on purpose."""
    is_adaptive = settings.method == "adaptive"
    notes = {
        "radius": is_adaptive and "radius (-R) is ignored: the adaptive method chooses its own.",
        "metric": is_adaptive and "metric is ignored: it is only for Algorithm 1.",
        "delta": is_adaptive
        and not settings.constraints
        and "delta is ignored: without limits, the adaptive method has only one basin.",
        "delay_kind": not settings.delay_ms and "delay_kind is ignored without delay_ms.",
        "asynchronous": not is_adaptive
        and "Algorithm 1 keeps its batches: asynchronous is only for the adaptive method.",
    }
    return [note for name, note in notes.items() if note and name in chosen]
