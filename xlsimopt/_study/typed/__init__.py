"""A study as it was typed: on the SimOpt sheet, in flags, or for another add-in."""
