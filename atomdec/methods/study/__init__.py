"""``study_atoms``: one set of atoms for many subjects, tested over the subjects."""
