"""``response_atoms``: the few atoms that an event evokes, each with its own map."""
