"""Messages, sent to a webhook and a mail server on loopback."""

import email
import email.policy
import json
import socket
import sys
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller

import moves_etl
from tests.server import free_port


@pytest.mark.slow
def test_mail_goes_to_each_recipient(agency, monkeypatch):
    mails = []

    async def take(server, session, envelope):
        mails.append((envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=email.policy.default)))
        return "250 OK"

    server = Controller(SimpleNamespace(handle_DATA=take), hostname="127.0.0.1", port=free_port())
    server.start()
    url = f"mailto://127.0.0.1:{server.port}?from=etl@example.org&to=a@example.org,b@example.org&format=text"
    monkeypatch.setenv("MOVES_ETL_NOTIFY_URLS", url)
    try:
        moves_etl.run(agency.pipeline)
    finally:
        server.stop()
    assert sorted(address for addresses, _ in mails for address in addresses) == ["a@example.org", "b@example.org"]
    assert mails[0][1]["Subject"].startswith("pipeline.toml: Passed")
    assert "NOX: 150 TON" in mails[0][1].get_content()


def test_the_option_picks_the_outcomes_and_changes_no_export(published_agency, webhook):
    agency = published_agency
    agency.configure(f'[options.notify]\nurls = ["{webhook.url}"]\non = ["unchanged"]')
    assert moves_etl.run(agency.pipeline).status == "unchanged"
    assert moves_etl.run(agency.pipeline, force=True).status == "passed"
    assert [message["title"].split(",")[0] for message in webhook.messages] == ["pipeline.toml: Unchanged"]


@pytest.mark.parametrize(
    ("more", "top", "words"),
    [
        ('[options.eis]\ncomment = "${NOT_SET}"', "", "NOT_SET is not set"),
        ("[check]\nstrict = yes", "", "Correct the TOML"),
        ("", "color = 1", "unknown key 'color'"),
        ("", 'plugins = ["absent.py"]', "absent.py"),
    ],
)
def test_a_failure_before_the_job_starts_is_reported_and_sent(published_agency, cli, webhook, more, top, words):
    agency = published_agency
    agency.configure(f'{more}\n[options.notify]\nurls = ["{webhook.url}"]', f'reports = ["last.json"]\n{top}')
    assert cli("run", agency.pipeline).exit_code == 2
    (message,) = webhook.messages
    assert (message["type"], words in message["message"]) == ("failure", True)
    assert words in json.loads((agency.folder / "last.json").read_text())["error"]
    assert (agency.runs()[-1][-11:], agency.published()) == ("0002-failed", {36109: 100, 36023: 50})


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["refused", "not installed"])
def test_a_listeners_failure_is_in_every_report_by_name(agency, cli, webhook, monkeypatch, fault):
    webhook.status = 500
    if fault == "not installed":
        monkeypatch.setitem(sys.modules, "apprise", None)
    agency.configure(f'[options.notify]\nurls = ["{webhook.url}"]', 'reports = ["last.html"]')
    result = cli("run", agency.pipeline)
    assert (result.exit_code, agency.published()) == (0, {36109: 100, 36023: 50})
    files = [agency.folder / "last.html", agency.latest() / "report.html", agency.latest() / "report.json"]
    for text in (result.output, *(file.read_text(encoding="utf-8").replace("&#39;", "'") for file in files)):
        assert "The listener 'notify' failed" in text and "t0psecret" not in text
    assert "Totals by pollutant" in files[1].read_text(encoding="utf-8")
    assert moves_etl.run(agency.pipeline).status == "unchanged"


@pytest.mark.slow
def test_last_nights_failure_of_a_listener_is_not_repeated(agency, webhook):
    webhook.status = 500
    agency.configure(f'[options.notify]\nurls = ["{webhook.url}"]')
    nights = [moves_etl.run(agency.pipeline) for _ in range(2)]
    assert [any("listener" in notice for notice in night.notices) for night in nights] == [True, False]


@pytest.mark.parametrize(
    "urls",
    [
        '["${NOT_SET}", "GOOD"]',
        '"${NOT_SET}, GOOD"',
        '"${SET},${NOT_SET}"',
        '["GOOD?token=${NOT_SET},GOOD"]',
        '"GOOD?to=a,${NOT_SET}&b=c, GOOD"',
    ],
)
def test_an_address_with_an_unset_variable_does_not_silence_the_others(urls, agency, cli, webhook, monkeypatch):
    monkeypatch.setenv("SET", webhook.url)
    agency.configure(f"[options.notify]\nurls = {urls.replace('GOOD', webhook.url)}")
    assert cli("run", agency.pipeline).exit_code == 2
    assert ["NOT_SET is not set" in message["message"] for message in webhook.messages] == [True]


def test_a_failed_run_prints_that_nobody_was_told(agency, cli, webhook):
    webhook.status = 500
    agency.configure(f'[[read]]\nsource = "absent"\n[options.notify]\nurls = ["{webhook.url}"]')
    assert "Note: The listener 'notify' failed" in cli("run", agency.pipeline).stderr


@pytest.fixture
def closed_port():
    """Ours, and nothing listens on it."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield bound.getsockname()[1]


@pytest.mark.parametrize(
    ("form", "as_text", "words"),
    [
        ("127.0.0.1:{}/s3cret", False, "does not understand URL number 2"),
        ("", False, "does not understand URL number 2"),  # a variable that is set to nothing
        ("nothing://127.0.0.1:{}/s3cret", True, "does not understand URL number 2"),
        ("json://127.0.0.1:{}/s3cret?method=wrong", False, "does not understand URL number 2"),
        ("json://127.0.0.1:{}/s3cret", True, "URL number 2 (JSON) did not take the message"),
    ],
)
def test_one_bad_url_does_not_silence_the_others(published_agency, cli, webhook, closed_port, form, as_text, words):
    urls = [webhook.url, form.format(closed_port), webhook.url]
    setting = json.dumps(",".join(urls) if as_text else urls)
    published_agency.configure(f'[options.notify]\nurls = {setting}\non = ["unchanged"]', 'reports = ["last.json"]')
    result = cli("run", published_agency.pipeline, "--log", "plain")
    assert (result.exit_code, len(webhook.messages)) == (0, 2)
    for text in (result.output, (published_agency.folder / "last.json").read_text()):
        assert words in text and "s3cret" not in text and "t0psecret" not in text
