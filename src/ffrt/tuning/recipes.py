"""Turning a config's recipes (`design`) into its numbers (`feedback`, `feedforward`)."""

from collections.abc import Mapping
from typing import TypeVar

from ffrt.config.checks import check_feedback, check_integrators
from ffrt.config.loops import External, Feedback, FeedbackRecipe, Feedforward, FeedforwardRecipe, Loop, Pi, Pid, Ppi
from ffrt.config.schema import Config
from ffrt.config.values import LARGEST, LONGEST_TIME, SHORTEST_TIME, key_path
from ffrt.errors import InputError, located, suggestion
from ffrt.model import Model, half_rule
from ffrt.tuning import feedback, feedforward, limits
from ffrt.tuning.precompensation import precompensate

Rule = TypeVar("Rule")


def fill(config: Config, *, overwrite: bool) -> Config:
    """Compute the numbers that are missing, or with `overwrite` all that have a recipe."""
    loops = {name: _fill_loop(name, loop, overwrite) for name, loop in config.loops.items()}
    return config.model_copy(update={"loops": loops})


def _fill_loop(name: str, loop: Loop, overwrite: bool) -> Loop:
    if not loop.process:
        return loop
    _check_rule_names(name, loop)
    process, numbers = loop.process.model, loop.feedback
    if loop.design and (overwrite or not numbers or (loop.is_external and not loop.controller)):
        numbers = design_feedback(loop, loop.design, process, key_path("loops", name))
    loop = loop.model_copy(update={"feedback": numbers})  # some feedforward rules depend on it
    check_feedback(loop, key_path("loops", name))
    disturbances = dict(loop.disturbances)
    for signal, each in loop.disturbances.items():
        if each.design and each.model and (overwrite or not each.feedforward):
            key = key_path("loops", name, "disturbances", signal)
            designed = design_feedforward(loop, each.design, process, each.model.model, key)
            disturbances[signal] = each.model_copy(update={"feedforward": designed})
    return loop.model_copy(update={"disturbances": disturbances}) if disturbances else loop


def _check_rule_names(name: str, loop: Loop) -> None:
    """Even a recipe that has its numbers must name a rule."""
    if loop.design:
        _rule(loop.design.rule, feedback.RULES, key_path("loops", name))
    for signal, each in loop.disturbances.items():
        if each.design:
            _rule(each.design.rule, feedforward.RULES, key_path("loops", name, "disturbances", signal))


def design_feedback(loop: Loop, recipe: FeedbackRecipe, process: Model, key: str) -> Feedback:
    rule = _rule(recipe.rule, feedback.RULES, key)
    with located(f'{key}.design.rule "{recipe.rule}" '):
        if process.integrating:
            raise InputError("needs a process that settles, but this one integrates. Give `feedback` instead.")
        gains = rule(half_rule(process), recipe.closed_loop_time)
        numbers = _tidy({name: value for name, value in gains._asdict().items() if value is not None})
    if recipe.filter is not None:
        numbers["filter"] = recipe.filter
    written = loop.feedback.model_dump(exclude_unset=True) if loop.feedback else {}
    kept = ["filter", "setpoint_weight"] + ["derivative_weight"] * ("td" in numbers)  # no rule has a view on these
    numbers = numbers | {name: written[name] for name in kept if name in written and name not in numbers}
    if loop.is_external:
        return External(kind="external", **numbers)
    return Pi(kind="pi", **numbers) if gains.td is None else Pid(kind="pid", **numbers)


def design_feedforward(loop: Loop, recipe: FeedforwardRecipe, process: Model, model: Model, key: str) -> Feedforward:
    """Apply the rule, then the limit, then precompensation."""
    rule = _rule(recipe.rule, feedforward.RULES, key)
    if model.gain == 0:
        return Feedforward(gain=0.0, lead=0.0, lag=0.0, filter=0.0, delay=0.0)
    check_integrators(process, model, key)
    problem = feedforward.Problem(half_rule(process), half_rule(model), _integral_gain(loop, process))
    with located(f'{key}.design.rule "{recipe.rule}" '):
        design = rule.design(problem)
    for limit, value in recipe.limits.items():
        with located(f"{key}.design.{limit} "):
            if limit != "hf_gain":
                design = design._replace(filter=limits.FILTER_TIMES[limit](design.lead, design.lag, value))
            elif rule.design is feedforward.ise_optimal:
                design = limits.hf_gain(design, problem, value)
            else:
                raise InputError('works with the rule "ise-optimal" only. Use control_peak or bode_peak.')
    with located(f"{key}.design "):
        numbers = _tidy(precompensate(design, problem, recipe.precompensate)._asdict())
        if numbers["lead"] and not numbers["lag"] and not numbers["filter"]:
            raise InputError(
                f"gives a lead of {design.lead:.3g} s with no lag, so a step would give an impulse. "
                "Add a limit, such as control_peak = 3."
            )
    return Feedforward(**numbers)


def _integral_gain(loop: Loop, process: Model) -> float | None:
    controller = loop.controller
    if not controller or process.integrating:
        return None
    return controller.gain / (controller.ti + (controller.delay if isinstance(controller, Ppi) else 0.0))


def _rule(name: str, rules: Mapping[str, Rule], key: str) -> Rule:
    if name not in rules:
        raise InputError(f'{key}.design.rule is "{name}", which is not a rule. {suggestion(name, rules)}')
    return rules[name]


def _tidy(numbers: dict[str, float]) -> dict[str, float]:
    """Round to what a file shows, so that a recipe and its written numbers run the same."""
    tidied = {}
    for name, value in numbers.items():
        if not abs(value) <= (LARGEST if name == "gain" else LONGEST_TIME):
            raise InputError(f"gives {name} = {value:g}, which cannot be run. Check the models' units.")
        tidied[name] = 0.0 if name != "gain" and value < SHORTEST_TIME else float(f"{value:.10g}")
    return tidied
