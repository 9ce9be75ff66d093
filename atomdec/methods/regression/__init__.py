"""``trial_table`` and ``regress``: the atoms beside what else is known of trials and subjects."""
