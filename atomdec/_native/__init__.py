"""Thin bindings of the C core. They trust their callers to have checked shapes and types."""

from importlib.util import find_spec

if find_spec(f"{__name__}.runtime") is None:
    raise ImportError(
        "atomdec's compiled core is missing. If Python was started in a clone of atomdec, the "
        "source folder hides the installed package: start it in another folder, or run "
        "`make install` in the clone for an editable install."
    )
