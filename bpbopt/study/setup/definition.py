"""A study, and the one way to make one, for the command line and Python alike."""

import re
import secrets
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path
from typing import Any

from bpbopt._util import size_limits
from bpbopt._util.fingerprints import fingerprint
from bpbopt.errors import InputError, about
from bpbopt.objectives.base import Objective
from bpbopt.objectives.command.objective import CommandObjective
from bpbopt.objectives.command.owed import TEARDOWNS
from bpbopt.objectives.command.recipe import Recipe
from bpbopt.objectives.command.supervisor import (
    SETUP_SECONDS,
    TEARDOWN_SECONDS,
    Supervised,
    Surroundings,
)
from bpbopt.objectives.following import Stepping
from bpbopt.objectives.function import FunctionObjective
from bpbopt.objectives.imported import Imported
from bpbopt.objectives.isolated import Isolated
from bpbopt.objectives.paper_functions import PaperFunction
from bpbopt.objectives.sources import COMMAND, Source, file_sources, function_sources
from bpbopt.objectives.timing import Timekeeping
from bpbopt.problem.codec import Codec
from bpbopt.problem.column_notes import check_items
from bpbopt.problem.data import Data
from bpbopt.problem.linear_programs import refuse_an_unsolvable_system
from bpbopt.problem.problem import Problem
from bpbopt.problem.quantities import data_named
from bpbopt.problem.variables import Integers, Variables
from bpbopt.records.evaluation import Evaluation
from bpbopt.records.related import RelatedResults
from bpbopt.search.continuous.conditions import notes_on_descents
from bpbopt.search.method import Method
from bpbopt.slaves.environment import refuse_short_lists
from bpbopt.spaces.arrays import Points
from bpbopt.spaces.metric import Metric
from bpbopt.storage.related import RelatedRows
from bpbopt.storage.sheets.measurements import read_data
from bpbopt.study.setup.measuring import check_measuring, instances_of
from bpbopt.study.setup.method_names import maker_of, name_of
from bpbopt.study.setup.past import read_past, warnings_of_other_objectives
from bpbopt.study.setup.related import read_studies, scored_study
from bpbopt.study.setup.settings import DECLARED, METRICS, Settings, checked_settings
from bpbopt.study.setup.starts import starting_points
from bpbopt.study.setup.windows import notes_for_windows, refuse_what_windows_lacks

PAPER_SAMPLE_SIZE = 100
DEFAULT_BUDGET = 1000
#: Instances may be many and large, so an edit is noticed by their size and their first bytes.
_BYTES_OF_AN_INSTANCE = 65_536


@dataclass(frozen=True)
class Study:
    problem: Problem
    settings: Settings
    metric: Metric
    #: Whether max_evals is DEFAULT_BUDGET because nothing else would end the run.
    has_default_budget: bool
    starts: Points
    past: Sequence[Evaluation] = ()
    #: Notes point out what is allowed, but looks like a mistake.
    notes: tuple[str, ...] = ()
    recipe: Recipe | None = None
    #: Warnings say why the answer may be wrong.
    warnings: tuple[str, ...] = ()
    #: The related studies as they were read, and as a search sees them.
    related: Sequence[RelatedRows] = ()
    related_results: Sequence[RelatedResults] = ()
    #: This gives each run its `Method`, unless the method is Algorithm 1 or the adaptive one.
    new_method: Callable[[], Method] | None = None

    def with_related(self, studies: Sequence[RelatedRows]) -> "Study":
        results = [scored_study(self.problem, study) for study in studies]
        return replace(self, related=studies, related_results=results)

    def changed(self, **settings: Any) -> "Study":
        """Return a copy with other settings, which must not affect the problem or the metric."""
        study = replace(self, settings=replace(self.settings, **settings))
        _check_sizes(study)
        return study

    def repeat(self, index: int) -> "Study":
        return self.changed(seed=self.settings.seed + index)

    @property
    def is_own(self) -> bool:
        """Tell whether the objective is the user's, and not a test function."""
        return self.settings.function is None

    @property
    def is_asynchronous(self) -> bool:
        settings = self.settings
        return settings.asynchronous and settings.method != "paper" and settings.slaves > 0

    @property
    def is_from_config(self) -> bool:
        return self.settings.origin == "config"

    @property
    def has_surroundings(self) -> bool:
        """Tell whether the objective is a command with a setup or a teardown."""
        return bool(self.recipe and self.recipe.has_surroundings)

    @property
    def names(self) -> list[str]:
        """Return a name for each objective. Only test functions come several at a time."""
        settings = self.settings
        if settings.function:
            return list(settings.function)
        if settings.command:
            words = settings.command[0][:2]
            is_script = len(words) > 1 and re.fullmatch(r"[\w./-]+\.\w+", words[1])
            return [" ".join(words) if is_script else words[0]]
        if isinstance(settings.python, Imported):
            return [settings.python.name]
        if settings.python is None:
            return ["ask and tell"]
        return [getattr(settings.python, "__name__", type(settings.python).__name__)]

    @property
    def emulation(self) -> str | None:
        """Describe the emulated delay, which must be stated beside any time that includes it."""
        settings = self.settings
        if not settings.delay_ms:
            return None
        cost = f"emulated cost: {settings.delay_ms:g} ms of {settings.delay_kind} a point"
        if not settings.delay_sigma:
            return cost
        return f"{cost} (the median, lognormal with σ = {settings.delay_sigma:g})"

    def objective(self, name: str, work_root: Path, lease: Path | None = None) -> Objective:
        """Build one of the objectives in `names`. Its work folders lie under `work_root`.

        `lease` is the file by which the master ends the evaluations that have a teardown.
        """
        settings, problem = self.settings, self.problem
        clock = problem.clock if settings.capping else None
        timing = Timekeeping(problem.is_timed or bool(self.recipe and problem.instances), clock)
        if self.recipe:
            timing.own |= self.recipe.rules.keys()
            stamp = fingerprint(sorted(self._own_sources().items()))[:8] if settings.build else ""
            command = CommandObjective(
                self.recipe, work_root, settings.timeout, timing, stamp, Stepping.of(problem)
            )
            if self.recipe.has_surroundings:
                surroundings = Surroundings(
                    lease.parent if lease else work_root / TEARDOWNS,
                    lease,
                    settings.setup_timeout or SETUP_SECONDS,
                    settings.teardown_timeout or TEARDOWN_SECONDS,
                    own_variables=["BPBOPT_SLAVE", *(settings.env or ())],
                )
                return Supervised(command, surroundings)
            return Isolated(command, settings.timeout, needs_preparing=bool(settings.build))
        if settings.python is not None:
            instances = problem.instances.items if problem.instances else ()
            function = FunctionObjective(
                settings.python,
                problem.codec,
                settings.vectorized,
                instances,
                timing,
                Stepping.of(problem),
            )
            return (
                Isolated(function, settings.timeout, clock)
                if settings.timeout or clock
                else function
            )
        [known] = [each for each in settings.function or () if each == name]
        return PaperFunction(
            known,
            settings.m,
            settings.k,
            settings.delay_ms,
            settings.delay_kind,
            settings.delay_sigma,
        )

    def sources(self) -> dict[str, Source]:
        """Return a digest of each file or function that makes up the objective."""
        folder = self.settings.folder
        items = self.problem.instances.items if self.problem.instances else ()
        paths = [folder / item for item in items if isinstance(item, str | Path)]
        return file_sources(paths, folder, _BYTES_OF_AN_INSTANCE) | self._own_sources()

    def _own_sources(self) -> dict[str, Source]:
        settings = self.settings
        if settings.command and self.recipe:
            lines = [*(settings.build or ()), *(settings.setup or ()), *settings.command]
            names = [argument for line in lines for argument in line]
            names = [name for name in names if name not in self.recipe.output_files]
            names += [*(settings.templates or ()), *self.recipe.files]
            paths = [settings.folder / name for name in names]
            sources = {COMMAND: Source("The command", fingerprint(lines))}
            for name, rule in self.recipe.rules.items():
                digest = fingerprint(sorted(rule.items()))
                sources[f"[outputs] {name}"] = Source(f"The entry {name} of [outputs]", digest)
            for name in self.problem.codec.whens:
                digest = fingerprint((settings.off_values or {}).get(name, ""))
                sources[f"[variables] {name}"] = Source(f"The off value of {name}", digest)
            return sources | file_sources(paths, settings.folder)
        return function_sources(settings.python) if settings.python is not None else {}


def define_study(variables: Variables | None, given: Mapping[str, Any]) -> Study:
    """Check every setting before any work. A test function has n and m instead of `variables`."""
    values = checked_settings(given)
    refuse_what_windows_lacks(values)
    _refuse_settings_of_the_other_kind(
        {name: values[name] for name in given if given[name] is not None}
    )
    refuse_short_lists(values["env"], values["slaves"])
    if values["objectives"]:
        _refuse_what_a_trade_off_cannot_have(values)
    if values["function"]:
        size_limits.TEST_FUNCTION_CELLS.check(values["n"] * values["m"], "m")
        variables = Integers(1, values["m"], values["n"])
    problem = _problem(variables, values)
    notes = [*(problem.data.notes if problem.data else ()), *check_measuring(problem, values)]
    notes += {note: None for items in problem.codec.catalogues.values() for note in items.notes}
    notes += notes_for_windows(problem, values)
    names = [*problem.codec.coders, *problem.quantities.texts, *problem.outputs_named()]
    names += [problem.objective_name, *(values["outputs"] or ())]
    notes += problem.units.notes_on_typing_errors(names)
    assert variables is not None
    with about("metric"):
        metric = METRICS[values["metric"]](problem.codec.space)
    has_default_budget = _fill_open_defaults(values, metric)
    starts, moves = _starts(problem, variables, values)
    with about("method"):
        new_method = maker_of(values["method"], values["folder"])
    values["method"] = name_of(values["method"])
    settings = Settings(**values)
    study = Study(problem, settings, metric, has_default_budget, starts, new_method=new_method)
    is_adaptive = settings.method == "adaptive"
    notes += notes_on_descents(problem, is_adaptive, settings.max_evals, settings.max_steps)
    notes += moves
    _check_sizes(study)
    if settings.past:
        with about("past"):
            past = read_past(problem, settings.past)
        study = replace(study, past=past.evaluations)
        notes += past.notes_for_a_run()
    if settings.related:
        with about("related"):
            related, notes_on_related = read_studies(problem, settings.related)
            study = study.with_related(related)
        notes += notes_on_related
    if isinstance(settings.python, Imported):
        with about("python"):
            settings.python.load()
    if settings.command:
        recipe = recipe_of(problem, settings)
        study = replace(study, recipe=recipe)
        notes += recipe.check(settings.slaves)
    if settings.past:
        with about("past"):
            warnings = warnings_of_other_objectives(settings.past, study.sources(), problem.codec)
            study = replace(study, warnings=tuple(warnings))
    defaults = {name: declared.default for name, declared in DECLARED.items()}
    defaults["radius"] = _default_radius(metric)
    chosen = [
        n for n in given if isinstance(values[n], int | float | str) and values[n] != defaults[n]
    ]
    chosen += ["related"] * bool(study.related) + ["off_values"] * bool(settings.off_values)
    notes += [*notes_on_ignored(settings, chosen), *check_items(problem)]
    if settings.delay_sigma and not settings.delay_ms:
        raise InputError("delay_sigma needs delay_ms", "delay_sigma")
    return replace(study, notes=tuple(notes))


def recipe_of(problem: Problem, settings: Settings) -> Recipe:
    if settings.delimiters and not settings.templates:
        raise InputError("delimiters are only for templates; a command uses { }", "delimiters")
    recipe = Recipe(
        problem,
        settings.folder,
        settings.command or [],
        settings.templates or (),
        settings.files or (),
        settings.delimiters,
        settings.outputs or {},
        settings.build or (),
        settings.success_codes or (0,),
        settings.try_again_codes or (),
        settings.setup or (),
        settings.teardown or (),
        settings.off_values,
    )
    for key in ("setup", "teardown"):
        if getattr(settings, f"{key}_timeout") and not getattr(settings, key):
            raise InputError(f"{key}_timeout needs a {key}", f"{key}_timeout")
    if both := sorted({*recipe.success_codes} & {*recipe.try_again_codes}):
        message = f"try_again_codes has {both[0]}, which is the exit status of a success"
        raise InputError(message, "try_again_codes")
    if settings.keep and not recipe.uses_workdir:
        raise InputError("keep needs work folders: templates, files or {workdir}", "keep")
    for name in recipe.rules:
        if name in problem.codec.coders:
            raise InputError(f"{name} is a variable: give the output another name", "outputs", name)
    if clash := problem.quantities.clash_with(recipe.rules):
        raise InputError(clash, "quantities")
    return recipe


def _refuse_settings_of_the_other_kind(given: Mapping[str, Any]) -> None:
    kinds = {None, "the built-in test functions" if given.get("function") else "your own objective"}
    if given.get("command"):
        kinds.add("a command")
    for name, declared in DECLARED.items():
        if declared.only_for not in kinds and given.get(name):
            other = ". For the sample size, write K under [search]" if name == "k" else ""
            raise InputError(f"{name} is only for {declared.only_for}{other}", name)


def _refuse_what_a_trade_off_cannot_have(values: dict[str, Any]) -> None:
    reasons = {
        "objective": "give one or the other",
        "maximize": "each has its own direction",
        "target": "a front has no one value. State what is enough as constraints",
        "failure_value": "it is one number. A point that fails stays off the front",
    }
    for name, reason in reasons.items():
        if values[name] is not None and values[name] is not False:
            raise InputError(f"{name} cannot be combined with objectives: {reason}", name)
    if values["method"] == "paper":
        message = 'method "paper" cannot be combined with objectives: Algorithm 1 has one objective'
        raise InputError(message, "method")


def _problem(variables: Variables | None, values: dict[str, Any]) -> Problem:
    with about("variables"):
        codec = Codec(variables)  # type: ignore[arg-type]  # It refuses None.
    if isinstance(values["feasible"], Imported):
        with about("feasible"):
            values["feasible"].load()
    problem = Problem(
        codec,
        maximize=values["maximize"],
        noisy=values["noisy"],
        objective=values["objective"],
        objectives=values["objectives"],
        constraints=values["constraints"] or (),
        feasible=values["feasible"],
        instances=instances_of(values),
        aggregate=values["aggregate"] or "mean",
        failure_value=values["failure_value"],
        steps=values["steps"],
        min_steps=values["min_steps"],
        quantities=values["quantities"],
        data=_data(codec, values),
        units=values["units"],
    )
    if problem.cheap.linear:
        refuse_an_unsolvable_system(problem.cheap.linear)
    return problem


def _data(codec: Codec, values: dict[str, Any]) -> Data | None:
    if values["data"] is None:
        return None
    texts = [values["objective"] or "", *(values["objectives"] or ())]
    texts += [*(values["constraints"] or ()), *(values["quantities"] or {}).values()]
    with about("data"):
        return read_data(values["data"], [n for n in data_named(texts) if n not in codec.coders])


def _starts(
    problem: Problem, variables: Variables, values: dict[str, Any]
) -> tuple[Points, list[str]]:
    if values["start"] is not None and values["starts"]:
        raise InputError("give one starting point or a list of them, not both", "starts")
    with about("starts" if values["starts"] else "start"):
        single = [] if values["start"] is None else [values["start"]]
        return starting_points(problem, variables, values["starts"] or single)


def _fill_open_defaults(values: dict[str, Any], metric: Metric) -> bool:
    """Fill in the defaults that depend on other settings.

    Return whether `max_evals` was set to the default budget.
    """
    if values["seed"] is None:
        values["seed"] = secrets.randbits(32)
    if values["method"] is None:
        values["method"] = "paper" if values["function"] else "adaptive"
    if values["radius"] is None:
        values["radius"] = _default_radius(metric)
    # A target may never be met, so it does not count as a rule that ends the run.
    is_endless = values["method"] != "paper" or values["noisy"] or bool(values["instances"])
    needs_budget = is_endless and not any(
        map(values.get, ("max_evals", "max_seconds", "max_steps"))
    )
    if needs_budget:
        values["max_evals"] = DEFAULT_BUDGET
    if values["sample_size"] is None:
        small_batch = _small_batch(values)
        if values["asynchronous"] and values["slaves"]:
            small_batch = asynchronous_batch(values["slaves"])
        values["sample_size"] = PAPER_SAMPLE_SIZE if values["method"] == "paper" else small_batch
    return needs_budget


def _default_radius(metric: Metric) -> int:
    return max(metric.diameter // 2, 1)


def _small_batch(values: dict[str, Any]) -> int:
    """Return the default batch size of a synchronous run, for any method but Algorithm 1.

    The size is not rounded to a multiple of the number of slaves. Fewer slaves would then idle, but
    the points of a seed would depend on that number even where it is small.
    """
    is_short = values["steps"] or (values["max_evals"] or inf) < 1000
    return max(4 if is_short else 8, values["slaves"])


def asynchronous_batch(slaves: int) -> int:
    """Return the default number of points that an asynchronous run chooses at once.

    A large batch waits long in the queue, and so rests on old results. A small batch makes the
    master choose points more often, which takes more of its time.
    """
    return min(max(slaves // 4, 2), 16)


def _check_sizes(study: Study) -> None:
    settings = study.settings
    space = study.metric.space
    size_limits.SAMPLE_SIZE.check(settings.sample_size, "sample_size")
    size_limits.SAMPLE_CELLS.check(settings.sample_size * space.n, "sample_size")
    ends_by_itself = not (settings.max_evals or settings.max_seconds or settings.max_steps)
    if settings.method == "paper" and settings.metric == "hamming" and ends_by_itself:
        size_limits.NEIGHBOURS.check(int(space.levels.sum()))
        size_limits.NEIGHBOURHOOD_CELLS.check(space.n * int(space.levels.sum()))


def notes_on_ignored(settings: Settings, chosen: Collection[str]) -> list[str]:
    """Return a note for each setting that the user has `chosen` and that has no effect."""
    is_paper, is_adaptive = settings.method == "paper", settings.method == "adaptive"
    who = "Algorithm 1" if is_paper else "the adaptive method" if is_adaptive else "this method"
    notes = {
        "off_values": not settings.command
        and "off is ignored: it is for the placeholders of a command.",
        "radius": not is_paper and f"radius (-R) is ignored: {who} chooses its own.",
        "metric": is_adaptive and "metric is ignored: the adaptive method draws from no balls.",
        "delta": not is_paper and "delta is ignored: it is only for Algorithm 1.",
        "delay_kind": not settings.delay_ms and "delay_kind is ignored without delay_ms.",
        "aggregate": not (settings.noisy or settings.instances)
        and "aggregate is ignored without instances or noisy.",
        "related": not is_adaptive and f"related is ignored: {who} has no models to guide.",
        "asynchronous": is_paper
        and "Algorithm 1 keeps its batches: asynchronous is only for the other methods.",
    }
    return [note for name, note in notes.items() if note and name in chosen]
