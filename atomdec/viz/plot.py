"""A result as a matplotlib figure."""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from atomdec.core import checks
from atomdec.core.errors import import_optional
from atomdec.core.types import SignalsLike
from atomdec.viz.request import Request

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    result: Any,
    view: str | None = None,
    *,
    atoms: ArrayLike | slice | None = None,
    data: SignalsLike = None,
) -> "Figure":
    """Draw any result, or ``Signals``, in a new pyplot figure. It needs the ``[eeg]`` extra.

    Parameters
    ----------
    result : what a call or ``load`` returned
    view : which of its figures. Default: the first. ``ResponseAtoms`` has ``"average"``,
        ``"responses"`` and ``"conditions"``; ``StudyAtoms`` has ``"average"``, ``"responses"`` and
        ``"subjects"``; a ``Decomposition`` has ``"atoms"``, ``"overview"``, ``"trials"`` and
        ``"conditions"``. The manual's page on figures lists them all.
    atoms : the rows of ``atoms``, or the components, to draw. Default: the first few.
    data : the recording that was analysed. A ``Decomposition`` is then drawn beside the measured
        trials, and a result that keeps only its channels' names gets their positions and units.

    Nothing is shown or written until you call ``matplotlib.pyplot.show`` or the figure's
    ``savefig``.
    """
    matplotlib = import_optional("matplotlib", extra="eeg", purpose="plot")
    from matplotlib import pyplot

    from atomdec.viz.catalogue import draw, views_of
    from atomdec.viz.style import RC

    views = views_of(result)
    name = next(iter(views)) if view is None else checks.check_choice("view", view, tuple(views))
    request = Request.checked(result, atoms, data)
    with matplotlib.rc_context(RC):
        figure = pyplot.figure(layout="none", dpi=150)
        try:
            draw(views[name], result, figure, request)
        except BaseException:
            pyplot.close(figure)
            raise
    return figure
