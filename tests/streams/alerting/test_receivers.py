"""A receiver's address and credentials are checked at the start, and no message repeats them."""

import pytest

from curvecast import InputError
from curvecast.streams.alerting.alertmanager import Alertmanager
from curvecast.streams.alerting.webhook import Webhook

URL = "http://127.0.0.1:9093"


def test_an_address_from_a_file_with_windows_line_ends_is_taken():
    assert Alertmanager(f"{URL}/\r", 30).url == f"{URL}/api/v2/alerts"


def test_an_address_with_a_line_break_in_it_is_refused():
    with pytest.raises(InputError, match="must be an http or https URL") as refusal:
        Webhook(f"{URL}/hooks/\nsecret")
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("credentials", ["Basic secret\nwrapped", "Bearer \u201csecret\u201d"])
def test_credentials_that_no_header_can_carry_are_refused(credentials, monkeypatch):
    monkeypatch.setenv("CURVECAST_FORWARD_AUTHORIZATION", credentials)
    with pytest.raises(InputError, match="CURVECAST_FORWARD_AUTHORIZATION") as refusal:
        Webhook(URL)
    assert "secret" not in str(refusal.value)
