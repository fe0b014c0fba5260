import pytest
from reader_kit import AUTUMN, ORDINARY, Read, instants, moments, write

from curvecast.schemas.errors import InputError


def points(price):
    """Curves that cross at a price, as steps and as lines."""
    asks = [("ask", -10, 100), ("ask", price, 100), ("ask", price, 300), ("ask", 900, 300)]
    return [*asks, ("bid", 900, 200), ("bid", 500, 200), ("bid", -10, 200)]


def lines(day=ORDINARY, minutes=60, form="%Y-%m-%dT%H:%M%z", header="start,side,price,volume"):
    rows = [f"{t:{form}},{s},{p},{v}" for n, t in enumerate(moments(day, minutes)) for s, p, v in points(n)]
    return [header, *rows]


@pytest.mark.parametrize("market", ["epex-de", "omie-es"])
@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M%z", "%d.%m.%Y %H:%M"])
def test_an_autumn_day_of_curves(tmp_path, market, minutes, form):
    found = Read(write(tmp_path, lines(AUTUMN, minutes, form)), market=market, kind="curves")
    assert found.start == instants(moments(AUTUMN, minutes))
    assert found.price == list(range(25 * 60 // minutes))


def test_step_curves_lose_the_points_that_change_nothing(tmp_path):
    (event,) = Read(write(tmp_path, lines()), market="omie-es", kind="curves").events
    assert [side.tolist() for side in event.ask[5]] == [[-10, 5], [100, 300]]
    assert [side.tolist() for side in event.bid[5]] == [[900], [200]]


def test_energy_in_a_quarter_becomes_average_power(tmp_path):
    path = write(tmp_path, lines(minutes=15, header="Start,Side,Price (EUR/MWh),Volume (MWh)"))
    assert Read(path, kind="curves").events[0].bid[0][1].tolist() == [800] * 3


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("00:00+0100,ask,950,20", "line 170: the ask curve is not monotone.*cumulative"),
        ("00:00+0100,ask,950,", "line 170: a curve's point lacks"),
        ("00:00+0100,both,950,1", "line 170: 'both' is no side"),
        ("23:00-0100,ask,950,1", "has offers but no bids"),
    ],
)
def test_faulty_curves_are_refused(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        Read(write(tmp_path, [*lines(), f"{ORDINARY}T{row}"]), kind="curves")


def test_curves_are_not_taken_for_prices(tmp_path):
    with pytest.raises(InputError, match="holds curves, not prices"):
        Read(write(tmp_path, lines()))
