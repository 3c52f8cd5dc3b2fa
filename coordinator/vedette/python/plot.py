"""An alarm's plots from the review page, one above another in a plotly figure."""

from plotly.graph_objects import Figure
from plotly.subplots import make_subplots

from vedette.alarms.alarm import Alarm
from vedette.review.pages.alarm_plots import AlarmPlots
from vedette.review.pages.figures import label
from vedette.review.series import around_alarm
from vedette.spans import local_time
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.store.zone import site_zone

PLOT_PIXELS, TITLE_PIXELS = 220, 130
GAP = 0.25  # between plots, as a share of the height of one


def plot_alarm(store: Store, alarm: Alarm) -> Figure:
    field, zone = StoredField.load(store, alarm.field), site_zone(store)
    plots = AlarmPlots(field, alarm, around_alarm(store, field, alarm), zone).readings()
    rows = max(len(plots), 1)
    figure = make_subplots(
        rows, shared_xaxes=True, vertical_spacing=GAP / rows, subplot_titles=[*map(label, plots)]
    )
    for row, plot in enumerate(plots.values(), 1):
        layout = dict(plot["layout"])
        figure.add_traces(plot["data"], rows=row, cols=1)
        figure.update_xaxes(layout.pop("xaxis"), row=row)
        figure.update_yaxes(layout.pop("yaxis"), row=row)
        for shape in layout.pop("shapes"):
            axis = f"y{row if row > 1 else ''}"
            figure.add_shape(shape | {"xref": f"x{axis[1:]}", "yref": f"{axis} domain"})
        figure.update_layout(layout)
    when = f"{local_time(alarm.time_ms, zone):%Y-%m-%d %H:%M:%S %Z}"
    title = label(f"{alarm.kind} in {alarm.field} at {when}", alarm.describe())
    return figure.update_layout(
        title=title, height=TITLE_PIXELS + PLOT_PIXELS * rows, margin={"t": 100}
    )
