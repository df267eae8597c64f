"""Which runs are poorly aligned. The report of `align` names them, and an export flags them."""

from ..pipeline import Linked


def find_faults(linked: Linked) -> dict[int, str]:
    """Return what is wrong with each poorly aligned run, by its place."""
    tolerance = linked.window.rt
    faults = {}
    for place, fit in enumerate(linked.run_fits):
        if fit.left_out and not fit.alone_in_group:
            faults[place] = "it was left out, so nothing is recovered in it"
        elif fit.median_residual > tolerance:
            faults[place] = (
                f"its confident peaks typically lie {fit.median_residual:.0f} seconds off its curve, "
                f"and the tolerance is {tolerance:.0f}"
            )
        elif fit.doubtful:
            faults[place] = (
                f"its times are uncertain by {fit.scatter:.0f} seconds, far more than the other runs'"
            )
    return faults
