"""Files as the exchanges publish them."""

import numpy as np
import pytest
from reader_kit import Read

from curvecast.schemas.errors import InputError


@pytest.mark.parametrize(
    ("name", "market", "kind", "area", "periods"),
    [
        ("entsoe/BE_15M_avg.xml", "epex-de", "prices", "BE", 22),
        ("entsoe/BE_15M_exact4.xml", "epex-de", "prices", "BE", 4),
        ("entsoe/BE_60M.xml", "epex-de", "prices", "BE", 24),
        ("entsoe/BE_60M_15M_mix.xml", "epex-de", "prices", "BE", 216),
        ("epex", "epex-dk1", "curves", None, 48),
        ("henex", "henex", "curves", None, 24),
        ("nordpool/DayAheadPriceIndices_2025-05-07_FI_15min.json", "nordpool", "prices", "FI", 96),
        ("nordpool/DayAheadPriceIndices_2025-05-07_SYSTEM_60min.json", "nordpool", "prices", None, 24),
        ("nordpool/DayAheadPrices_2024-11-05_SE3.json", "nordpool", "prices", "SE3", 24),
        ("nordpool/elspot_2016_hourly.csv", "nordpool", "prices", None, 8784),
        ("nordpool/elspot_2016_hourly.csv", "epex-dk1", "prices", None, 8784),
        ("nordpool/mcp_data_report_04-03-2023-00_00_00.xlsx", "nordpool", "curves", None, 24),
        ("omie", "omie-pt", "prices", None, 23 + 24 + 25 + 96 + 100),
    ],
)
def test_each_sample_reads(shared_data, name, market, kind, area, periods):
    found = Read(shared_data / "formats" / name, market=market, kind=kind, area=area)
    assert len(found.price) == periods
    assert np.isfinite(found.price).all()


def test_samples_that_are_refused(shared_data):
    with pytest.raises(InputError, match="prices are in NOK"):
        Read(shared_data / "formats/nordpool/DayAheadPrices_15min_sample.json", market="nordpool", area="NO1")
    with pytest.raises(InputError, match="excerpt"):
        Read(shared_data / "formats/omie/EXCERPT_retyped_curva_pbc_20251126.txt", market="omie-es", kind="curves")


def test_nord_pool_curves_cross_at_the_system_price(shared_data):
    folder = shared_data / "formats/nordpool"
    curves = Read(folder / "MCP_Data_Report_14-02-2013 00_00_00.xls", market="nordpool", kind="curves")
    prices = Read(folder / "system_price_2013-02-14.csv", market="nordpool")
    assert curves.start == prices.start
    assert curves.price == pytest.approx(prices.price, abs=0.015)


def test_omie_curves_cross_at_the_dearest_matched_offer(shared_data):
    found = Read(shared_data / "formats/omie/OfferAndDemandCurve_1_20090102.TXT", market="omie-es", kind="curves")
    assert found.price == [53.69]


@pytest.mark.slow
def test_jepx_curves_cross_at_the_system_price(shared_data):
    curves = Read(shared_data / "jepx/curves", market="jepx", kind="curves")
    prices = Read(shared_data / "jepx/prices", market="jepx")
    settled = dict(zip(prices.start, prices.price, strict=True))
    miss = np.abs(np.array(curves.price) - [settled[start] for start in curves.start])
    assert (len(miss), curves.warnings) == (792 * 48, [])
    assert (miss < 1e-9).mean() >= 0.999
    assert miss.max() < 0.0101


def test_jepx_files_with_area_groups_give_the_system_curves(shared_data):
    whole = Read(shared_data / "jepx/as_published", market="jepx", kind="curves")
    cut = Read(shared_data / "jepx/curves/2022/spot_bid_curves_20220630.csv.xz", market="jepx", kind="curves")
    assert np.array_equal(whole.events[0].ask.volumes, cut.events[0].ask.volumes)
    assert whole.warned("spot_splitting_areas")
