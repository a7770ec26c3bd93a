"""From a study to a problem and its response. Start at `plan`."""
