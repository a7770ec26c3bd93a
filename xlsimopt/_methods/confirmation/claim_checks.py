"""Holds a method's claims against what the rest of the run showed."""

from xlsimopt._methods.confirmation.confirm import Confirmation
from xlsimopt._methods.contract import Conclusion
from xlsimopt._simulation.experiment import Experiment

# Normal theory needs this many replications for each unit of squared skewness. For a rare event
# that is the number of times that it is expected to show.
_FOR_SKEWNESS = 10
# The procedures stand the skewness of an exponential distribution at any sample size.
_HARMLESS_SKEWNESS = 2


def scrutinise(experiment: Experiment, conclusion: Conclusion, confirmation: Confirmation) -> None:
    # A weaker claim must pass the same checks as a guarantee.
    weaker = conclusion.weaker_claim
    conclusion.guarantee = conclusion.guarantee or weaker
    _check_normal_theory(experiment, conclusion, confirmation)
    _check_statistics(experiment, conclusion, confirmation)
    _check_constraints(conclusion, confirmation)
    if weaker and conclusion.guarantee:
        conclusion.notes.append(f"The run did show something weaker. {conclusion.guarantee}")
        conclusion.guarantee = None
    _note_worst_scenario(experiment, conclusion, confirmation)
    _note_constant_outputs(experiment, conclusion, confirmation)


def _check_normal_theory(
    experiment: Experiment, conclusion: Conclusion, confirmation: Confirmation
) -> None:
    if not conclusion.rests_on_sampling:
        return
    settings, evidence = conclusion.settings, int(conclusion.trial.counts[conclusion.row])
    needed = _FOR_SKEWNESS * (confirmation.skewness**2 - _HARMLESS_SKEWNESS**2)
    if experiment.seen.is_unseen_event(0):
        conclusion.withdraw(
            "every replication gave the same outcome, so the chance of the other is too small to "
            "compare the designs by. Raise the budget, or count a less extreme event."
        )
    elif evidence < needed:
        remedy = "Raise the budget."
        if "batch" in settings:
            batch = max(2 * settings["batch"], 4 * needed / settings["n0"])
            remedy = f"Set batch to {batch:,.0f} or more, with a budget to match."
        conclusion.withdraw(
            "the objective has a rare event or a long tail, which the comparison's "
            f"{evidence:,} replications of this design were too few to measure. {remedy}"
        )


def _check_statistics(
    experiment: Experiment, conclusion: Conclusion, confirmation: Confirmation
) -> None:
    if not experiment.estimators:
        return
    evidence, least = int(conclusion.trial.counts[conclusion.row]), 5 * experiment.least_batch
    if conclusion.rests_on_sampling and evidence < least:
        conclusion.withdraw(
            f"a design needs {least:,} replications for these statistics, and this one had "
            f"{evidence:,}. Raise the budget."
        )
    if (confirmation.count or evidence) < least:
        conclusion.notes.append(
            f"The intervals may be too narrow: these statistics need {least:,} replications of the "
            "answer. Raise confirm, or the budget."
        )


def _check_constraints(conclusion: Conclusion, confirmation: Confirmation) -> None:
    for at in confirmation.constraints:
        if at.verdict == "violated":
            conclusion.notes.append(
                f"The answer does not meet the constraint {at.constraint}. "
                "Loosen it, or raise the budget."
            )
            conclusion.guarantee = None
        elif at.verdict == "unclear":
            conclusion.notes.append(
                f"There is too little evidence to tell whether the answer meets {at.constraint}. "
                "Raise confirm, or the budget."
            )
            if conclusion.guarantee:
                claim = conclusion.feasibility_claim
                conclusion.guarantee = conclusion.guarantee.replace(claim, "")


def _note_worst_scenario(
    experiment: Experiment, conclusion: Conclusion, confirmation: Confirmation
) -> None:
    searched, confirmed = conclusion.row % experiment.width, confirmation.worst_scenario
    if confirmation.count and searched != confirmed and "worst_cases" in conclusion.tables:
        conclusion.notes.append(
            f"The worst scenario for this design was '{experiment.scenarios[searched]}' in the "
            f"comparison and '{experiment.scenarios[confirmed]}' in the fresh replications, so "
            "allow for both."
        )


def _note_constant_outputs(
    experiment: Experiment, conclusion: Conclusion, confirmation: Confirmation
) -> None:
    if conclusion.trial.counts.max() > 1 or confirmation.count > 1:
        names = ["The objective", *(constraint.output for constraint in experiment.constraints)]
        conclusion.notes += [
            f"{name} never varied between replications of a design, so it was taken to be free of "
            "noise. An event too rare to have shown up would be missed."
            for output, name in enumerate(names)
            if experiment.seen.is_taken_as_exact(output)
        ]
