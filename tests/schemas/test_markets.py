from datetime import date

import pytest

from curvecast import InputError, load_market
from curvecast.schemas.presets import PRESETS, dump_market
from curvecast.schemas.times import stamp


def market_file(folder, text):
    path = folder / "market.toml"
    path.write_text(text, "utf-8")
    return path


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_has_rules_and_the_default_model_and_survives_being_written(name, tmp_path):
    market = load_market(name)
    assert (market.name, market.model, bool(market.rules)) == (name, "adaptive", True)
    assert load_market(market_file(tmp_path, dump_market(market))) == market


@pytest.mark.parametrize(
    ("name", "day", "limits"),
    [
        ("nordpool", date(2013, 2, 14), (-200, 2000)),
        ("epex-de", date(2022, 5, 10), (-500, 3000)),
        ("epex-de", date(2022, 5, 11), (-500, 4000)),
        ("henex", date(2026, 5, 29), (-600, 4000)),
        ("jepx", date(2024, 1, 1), (0.01, 999.99)),
    ],
)
def test_limits_follow_the_delivery_day(name, day, limits):
    found = load_market(name).limits_on(day.toordinal())
    assert (found.floor, found.cap) == limits


def test_gate_closure_is_on_the_markets_clock_the_day_before():
    assert stamp(load_market("jepx").gate(date(2024, 1, 10).toordinal())) == "2024-01-09T01:00:00Z"
    assert stamp(load_market("epex-de").gate(date(2024, 4, 1).toordinal())) == "2024-03-31T10:00:00Z"


def test_a_file_extends_a_preset(tmp_path):
    market = load_market(market_file(tmp_path, 'extends = "jepx"\nname = "mine"\ngate_closure = "9:30"\npaper.m = 5'))
    assert (market.name, market.currency, market.paper.m, market.paper.delta0) == ("mine", "JPY", 5, 250)
    assert str(market.gate_closure) == "09:30:00"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('modle = "paper"', "unknown field `modle`"),
        ('model = "best"', "model"),
        ('timezone = "Mars/Olympus"', "unknown time zone"),
        ("schema_version = 2", "newer"),
        ("limits = [{floor = 5, cap = 1}]", "floor must be below"),
        ('rules = [{name = "a", fire_at = 0.5, clear_at = 0.2}]', "exactly one of"),
        ('rules = [{name = "a", above = 1, fire_at = 0.2, clear_at = 0.5}]', "lower than"),
        ('rules = [{name = "a", above = nan, fire_at = 0.5, clear_at = 0.2}]', "above"),
        ("name = ", "not a readable TOML"),
    ],
)
def test_a_bad_market_file_is_named_with_the_cause(line, cause, tmp_path):
    with pytest.raises(InputError, match=f"market.toml: .*{cause}"):
        load_market(market_file(tmp_path, f'extends = "jepx"\n{line}'))
