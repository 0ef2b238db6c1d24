"""An evaluation in words: the tables and sentences that the terminal and the report share."""

from edge.arrays import Float
from edge.locate import Model
from edge.site import Site
from trainer.evaluation.errors import HEADINGS, LEVEL, OUTSIDE_BELOW, Located, errors_by_method, groups, summarise
from trainer.evaluation.labels import suspect_labels


def describe(model: Model, located: Located, outside: Float | None = None) -> str:
    """The evaluation for a terminal. `outside` is the chance of being inside of each take from beyond the walls."""
    paragraphs = []
    for caption, part in groups(model, located):
        table = error_table(model, part)
        widths = [max(len(heading) + 2, 9) for heading in table[0][1:]]
        lines = [f"{name:16}" + "".join(map(str.rjust, cells, widths)) for name, *cells in table]
        held = f"The {LEVEL:.0%} ellipse held {part.covered(LEVEL)} of {len(part)} labels."
        paragraphs.append("\n".join([caption, *lines, held]))
    suspects = [
        f"Suspect label: {located.name[take]} looks like {place(model.site, xy, floor)}; {hint}"
        for take, xy, floor, hint in suspect_labels(located)
    ]
    paragraphs += [outside_summary(located, outside), "\n".join(suspects), simulation_notice(located)]
    return "\n\n".join(filter(None, paragraphs))


def simulation_notice(located: Located) -> str:
    """A warning that the figures come from simulated takes. It is empty if all were recorded."""
    if not located.simulated.any():
        return ""
    extent = "simulated" if located.simulated.all() else "partly simulated"
    return f"These figures are {extent}, so they promise nothing about a real site."


def error_table(model: Model, part: Located) -> list[list[str]]:
    """The headings, and a row for each method. A building's has the share of fixes on the right floor."""
    table = [["error in metres", *HEADINGS, "right floor"]]
    for name, (error, right_floor) in errors_by_method(model, part).items():
        table.append([name, *(f"{value:.2f}" for value in summarise(error)), f"{right_floor.mean():.0%}"])
    return table if len(model.site.floors) > 1 else [row[:-1] for row in table]


def outside_summary(located: Located, outside: Float | None) -> str:
    """How often fixes were placed outside. It is empty if nothing was recorded outside, and nothing was placed so."""
    wrongly = (located.inside < OUTSIDE_BELOW).sum()
    if outside is None:
        return f"Wrongly placed outside the building: {wrongly} of {len(located)} fixes." if wrongly else ""
    return (
        f"Placed outside the building: {(outside < OUTSIDE_BELOW).sum()} of {len(outside)} takes from outside, "
        f"and {wrongly} of {len(located)} fixes from inside."
    )


def place(site: Site, xy: Float, floor: int) -> str:
    return f"({xy[0]:.1f}, {xy[1]:.1f}) {site.floor_names[floor]}".rstrip()
