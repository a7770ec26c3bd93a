"""The words for each note's code. `Wording` fills them in, and explains the specifiers.

A warning's code is public. A phrase without a full stop is part of another note's sentence.
"""

#: What the workbook, its study or the settings give rise to, whatever the run.
OF_THE_MODEL = {
    # Reading the study.
    "sheet_not_read": "The sheet '{sheet}' was not read: it has none of the headings {headings}.",
    "row_switched_off": "Row {row} of {sheet} was left out, as it starts with '# '.",
    "choices_like_bounds": "{where} is a choice of two values. For bounds, write {bounds}.",
    "flag_overrides": "{flag} took the place of the SimOpt sheet's {section}.",
    "option_left_out": "The option {option} in {where} was left out: {method} has none.",
    "solver_model_used": "The study is Solver's model on the sheet '{sheet}'.",
    "solver_model_unused": "Solver's model on the sheet '{sheet}' was not used, nor were its "
    "constraints.",
    "lists_differ": "The list in {cell} ends after {count:,}, so the later values of longer lists "
    "are not compared. Make the lists equally long, or name the cells to vary.",
    "idle_variable": "Neither the objective nor a constraint depends on {name}, so its best value "
    "means nothing.",
    "idle_scenario_input": "Neither the objective nor a constraint depends on {name}, so the "
    "scenarios set it in vain.",
    "idle_constraint": "The constraint on {name} depends on no variable, so no decision can "
    "change it.",
    "idle_input": "No output depends on {cells:cells}, so setting it changes nothing.",
    "type_changed": "The study puts numbers in {cells:cells}, in place of TRUE, FALSE or digits "
    "stored as text. A comparison or a lookup tells those from numbers: if the model has one, "
    'give the values as in TRUE; FALSE or "1"; "2".',
    "formulas_overridden": "The variables' values take the place of what {cells:cells} would "
    "compute.",
    # Draws and data.
    "macro_not_stratified": "Sampling by {scheme} does not reach the draws that a macro makes.",
    "idle_correlation": "No output depends on the draw of {cell}, so it is correlated in vain.",
    "correlation_falls_short": "The rank correlation of {cells:and} comes to {reached:.2f}, not "
    "the {asked:.2f} that was asked for. That happens where a cell has few values, or also "
    "depends on other draws.{more}",
    "more_pairs": " {count:,} more pairs fall short too.",
    "scenarios_from_data": "The data gave {count:,} scenarios.{fewer}",
    "fewer_families": " To keep them few, each input has only its {count} best of the families.",
    "no_distribution_fits": "No distribution passes the test of fit for {cell}. The nearest are "
    "used: their cumulative probabilities are off by up to {gap:.1%}.",
    "autocorrelated": "Each observation of {cell} has a correlation of {correlation:.2f} with the "
    "next, as with a trend or a season. The fits take them to be independent.",
    # The compiled engine.
    "cell_differs": "{cell}{how}",
    "gives_other_value": "{formula:formula} gives {ours}, where the workbook was saved with "
    "{saved}.",
    "more_cells_differ": "{count:,} more cells differ too.",
    "saved_values_differ": "Recalculate the workbook and save it; if that changes nothing, "
    "xlsimopt reads the formula otherwise than Excel does, and the results may be wrong.",
    "crystal_ball_dialogs": "Assumptions that were defined in Crystal Ball's dialogs are not read: "
    "their cells stay constant. Enter them as formulas, such as CB.Normal(100,10).",
    "external_link": "The external link to {file}, in {cells:cells}, uses the values that were "
    "saved with this workbook.",
    "converted": "LibreOffice converted a copy of the workbook from {original}.",
    "first_of_list_used": "Only the first of the values listed in {cells:cells} is used.",
    # The other engines.
    "outside_simulator": "The outputs come from the simulator {simulator}.",
    "recalculated": "{application} recalculates a copy of the workbook, because {cause}.",
    "runs_macro": "the model runs the macro {macros:and}",
    "cell_not_compiled": "{cell}{formula:formula} cannot be compiled",
    "model_not_compiled": "the model cannot be compiled",
    "cell_in_doubt": "{cell}{formula:formula} {fault}. If the model uses that cell, the result is "
    "wrong.",
    "events_not_run": "The workbook's event macros, such as Workbook_Open, are not run.",
    "spills_keep_their_size": "LibreOffice keeps each spilled array at the size that it was saved "
    "with.",
    "does_not_repeat": "The first replication gave another result when it was run again. Either "
    "the model has a random source that the seed does not reach, or it carries values over from "
    "one replication to the next, which makes these results wrong.",
    # ASDP's settings.
    "may_not_converge": "These settings break the conditions under which ASDP converges: "
    "{condition}.",
    "outpace": "sample_power must be above twice {power}",
    "must_explore": "explore must be above 0, so that every region is sampled",
    "margin_must_shrink": "margin_power must be above 0, so that the margin shrinks",
    "margin_needed": "margin must be above 0",
    "penalty_too_small": "a penalty that does not grow must exceed the most that infeasibility "
    "can gain",
    # The results file.
    "error": "{reason}",
    "no_sheets": "The result sheets could not be laid out: {reason}",
    "not_added_to_copy": "The results could not be added to a copy of the workbook: {reason}",
    "not_added_to_workbook": "The results could not be put in the workbook: {reason}",
    "saved_alone": "The result sheets are saved in a file of their own.",
    "best_applied": "The best values are in this copy's decision cells, in place of what those "
    "held. Other cells show their old values until the workbook is recalculated, which Excel does "
    "on opening it for editing (in LibreOffice, press Ctrl+Shift+F9).",
    "earlier_sheet_kept": "The sheet '{sheet}' is from an earlier run, and was kept as it is "
    "referred to.",
    "used_sheet_replaced": "The sheet '{sheet}' is new. Check the formulas and charts that refer "
    "to it.",
}

#: Each of these follows "No guarantee is given: ".
WITHDRAWALS = {
    "stopped_unfinished": "the run was stopped before it had finished.",
    "out_of_time": "the method had not finished in time. Give it more time.",
    "too_slow_for_budget": "the method had not finished in time. Give it more time, or a budget "
    "under {fitting:,}, for which it would plan.",
    "run_too_short": "it would take a longer run. Give a budget, or more time.",
    "budget_ran_out": "the budget of {budget:,} ran out. Try a budget of roughly {enough:,}.",
    "far_from_normal": "the objective is far from normal, as with a rare event or a very long "
    "tail, and {replications:,} replications of each design are too few to measure it. Set batch "
    "to {batch:,} or more, with a budget to match.",
    "long_tail": "the objective has a rare event or a long tail, which the comparison's "
    "{replications:,} replications of this design were too few to measure. {remedy}",
    "event_never_seen": "every replication gave the same outcome, so the chance of the other is "
    "too small to compare the designs by. Raise the budget, or count a less extreme event.",
    "too_few_to_compare": "a design needs {needed:,} replications for these statistics, and this "
    "one had {replications:,}. Raise the budget.",
    "none_feasible": "no design that was compared looks feasible, and the answer is the one that "
    "comes nearest. Loosen a constraint, or widen the variables' bounds.",
    "one_design_found": "the search found only one design to try. Loosen the constraints on the "
    "variables.",
    "too_close": "other designs came too close to this one to tell them apart. The table shows by "
    "how much they could be better. Raise the budget if that matters.",
    "none_ruled_out": "no design could be ruled out. Raise the budget.",
    "weak_steps": "steps of {confidence:percent} confidence multiply to less than 50% over "
    "{generations:,} generations. Raise confidence, or set schedule to shrinking.",
    "asdp_has_no_bound": "ASDP cannot say how near it has come to the best feasible design. "
    "Compare the answers from other seeds, or use evolution.",
}

#: The clauses that an assurance's caveats add to its sentence, in this order.
CAVEATS = {
    "worst_scenario": ", each in its worst scenario",
    "nearer_to_finalists": ", and is {gap:near} of the {count} finalists",
    "subset": ", and one of the {kept:,} designs marked in the allocation table is {delta:near}",
    "indifference_zone": ", provided that the best one leads by {zone} or more",
    "scenario_zone": ", and that each design's worst scenario stands out by as much",
    "equal_noise": ", and that the regions are about equally noisy",
    "rare_event": ", unless an event too rare to show in {replications:,} replications favours "
    "another design",
}

OF_THE_RUN = {
    # The choice of method.
    "method_chosen": "The method is {method}, because {reason}.",
    "has_the_options": "it has the options that were given",
    "listed_designs": "the designs are listed ({count:,.0f})",
    "few_designs": "there are few designs ({count:,.0f})",
    "judged_by_worst_scenario": "{designs}, each to be judged by its worst scenario",
    "continuous_variable": "a continuous variable has too many values to try each",
    "too_many_designs": "the {count}designs are too many to try each within the budget",
    "too_noisy": "a pilot found too much noise to tell the {count}designs apart one by one within "
    "the budget",
    "design_count": "{count:,.0f} ",
    # How it ended.
    "no_budget_given": "No budget was given, and it stopped when {reason}.",
    "cut_short": "the run was cut short",
    "bound_narrow": "its bound had narrowed to {bound} or less",
    "settled": "a search four times as long hardly changed the answer",
    "no_time_for_more": "a longer search would have passed the time limit",
    "stopped": "The run was stopped early, so this is the best so far.",
    "time_limit": "The run reached its time limit, with the best so far.",
    "stopped_before_other_parts": "The run was stopped after this answer, before its other parts.",
    "no_moves": "The budget did not allow one move, so this is only the best of a few designs. "
    "Ten moves would take about {enough:,} replications.",
    # How sure it is.
    "weaker_claim": "The run did show something weaker. {assurance}",
    "raise_budget": "Raise the budget.",
    "raise_batch": "Set batch to {batch:,.0f} or more, with a budget to match.",
    "constraint_not_met": "These values do not meet {constraints:constraints}. Loosen a limit, "
    "widen the bounds or raise the budget.",
    "constraint_unclear": "It is too close to call whether these values meet "
    "{constraints:constraints}. A larger budget, or confirm, would tell.",
    "none_within_margins": "No design met every constraint with a safety margin, so this is the "
    "nearest found.",
    "paths_not_common": "Without common random numbers each design has a path of its own, so the "
    "method chases noise. Turn crn on, or use stochastic-approximation or rsm.",
    "narrowed_to_ranges": "A continuous variable is only narrowed to a range, and the answer is "
    "the best design seen in it.",
    "selection_bias": "The estimate comes from the replications that chose this design, so it is "
    "likely to be too good (selection bias).",
    "scenario_not_simulated": "This design was not simulated in every scenario, such as "
    "'{scenario}', so its worst case may be worse than the estimate by any amount.",
    "two_worst_cases": "The worst scenario for this design was '{searched}' in the comparison and "
    "'{confirmed}' in the fresh replications, so allow for both.",
    "intervals_too_narrow": "The intervals may be too narrow: these statistics need {needed:,} "
    "replications of the answer. Raise confirm, or the budget.",
    "never_varied": "{output:output} never varied between replications of a design, so it was "
    "taken to be free of noise. An event too rare to have shown up would be missed.",
    "stratified": "The guarantee's theory is for independent replications. Stratified ones nearly "
    "always err less, which makes it cautious.",
    # The parts that go with an answer.
    "no_comparison": "There is no comparison with the current values. {reason}",
    "no_profile": "There is no risk profile: {reason}",
    "no_frontier_point": "The frontier has no point at {limit:.15g}. {reason}",
    "no_robustness": "There is no comparison with trusting the best fit. {reason}",
    # Journals.
    "resumed": "Resumed with {count:,} replications from the journal.{rest}",
    "journal_partly_used": " It was begun by {software}, and this run did not ask for its other "
    "{count:,}.",
    "journal_set_aside": "The journal of an earlier run is now {path}.",
    "journal_failed": "The run stopped because the journal {path} could not be written "
    "({reason}). Make room, and resume.",
    "no_journal": "A compiled workbook keeps no journal. With the same seed, this is the same run.",
    "resume_with_flag": "To go on, run it again with --resume.",
    "resume_with_button": "To go on with this run, press the same button again.",
    # Simulating.
    "mean_of_non_numbers": "{cell} has no mean, since what it summarises is not a number in every "
    "replication. Its column holds the replications themselves.",
    "is_a_mean": "{cell} is a mean over these replications, so it shows no spread and its "
    "interval says nothing. Simulate the cell that it summarises for those.",
    "always_the_same": "{cell} depends on random draws, but was the same in all {count:,} "
    "replications. An event too rare to have shown is not allowed for: simulate more to see one.",
    "tail_assumed": "{name} is of the lowest values, as for a profit. Of the highest, as for a "
    "cost, it is {other:,.6g}.",
    # Comparing methods.
    "comparison_stopped": "The comparison was stopped early. These are the runs so far.",
    "method_left_out": "{method} was left out. {reason}",
    "not_reached": "The comparison was stopped before it had run.",
    "method_options": "{method} ran with {options:settings}.",
}
