"""What the figures share."""

from matplotlib.figure import Figure

from dyncov_ros.report.plan_figure import draw_plan
from dyncov_ros.site.travel import Travel

# From Okabe and Ito's palette, for the colour-blind.
BLUE, RED, GREEN, PINK = "#0072b2", "#d55e00", "#009e73", "#cc79a7"


def panels(title, count, size=(4.6, 3.8), **options):
    """A figure with `count` axes side by side, each of `size` inches."""
    figure = Figure(figsize=(size[0] * count, size[1]), layout="constrained")
    figure.suptitle(title, fontweight="bold")
    return figure, figure.subplots(1, count, squeeze=False, **options)[0]


def legend_below(axes, **options):
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), frameon=False, **options)


def show_plan(axes, title, scenario, plan):
    keys = draw_plan(axes, scenario, plan, None, Travel())
    legend_below(axes, handles=keys, ncols=2, fontsize=8)
    axes.set_title(title)


def show_backlog(axes, trace, label, colour, style="-"):
    times_s, backlogs = zip(*trace, strict=True)
    axes.plot([time_s / 3600 for time_s in times_s], backlogs, style, color=colour, label=label)
    axes.set(xlabel="time (h)", ylabel="backlog")
