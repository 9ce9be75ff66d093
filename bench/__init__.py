"""Speed against peers, and the validation figures. Run from the repository's root."""
