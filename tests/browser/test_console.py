import http.server
import re
import subprocess
import threading

import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

TOKEN = "a-token-for-these-tests"
CELL = f"""
    version = 1
    radio = {{ backend = "simulated" }}
    console = {{ port = 0, token = "{TOKEN}" }}
    cell = [{{ name = "north", ci = 1, arfcn = 955 }}]
    group = [{{ id = 299, no_activity = 36000 }}]
    mobile = [{{ subscriber = "ann", cell = "north", path = {{ distance_km = 5.5 }} }}]
    subscriber = [
      {{ name = "ann", imsi = "001010000000001", groups = [299], talker_priority = "emergency" }},
    ]
"""


@pytest.fixture
def start(ascibts):
    """Starts the program, and gives its process and the address of its console."""
    processes = []

    def start(*arguments):
        process = subprocess.Popen([ascibts, *arguments, "-q"], stderr=subprocess.PIPE, text=True)
        processes.append(process)
        links = (re.search(r"http://\S+", line) for line in process.stderr)
        return process, next(filter(None, links))[0]

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def cell(start, tmp_path):
    def cell(steps=""):
        file = tmp_path / "cell.toml"
        file.write_text(CELL + steps)
        return start("run", file, "--fast")[1]

    return cell


def press(page, name):
    page.get_by_role("button", name=name).click()


def test_live_demo_fills_every_panel_and_shows_when_it_has_stopped(page, start, assert_adapts):
    process, link = start("demo", "--live")
    page.goto(link)
    expect(page.locator("#link")).to_have_text("live")
    assert "token" not in page.url
    expect(page.locator("#mobiles .pill", has_text=re.compile("attached|talking"))).to_have_count(4)
    expect(page.locator("#events")).to_contain_text("driver is attached")
    expect(page.locator("#cells .timeslot")).to_have_count(16)
    expect(page.locator("#spectra canvas")).to_have_count(2)
    expect(page.locator("#radio")).to_contain_text("Transmit lead")
    expect(page.locator("#access tbody tr").first.locator("td").nth(1)).not_to_have_text("0")
    assert_adapts()
    process.terminate()
    expect(page.locator("#link")).to_have_text("no connection")
    assert process.wait() == 0


def test_operator_starts_a_call_plays_listens_sends_and_ends_it(page, cell, examples):
    page.goto(f"{cell()}#token={TOKEN}")
    events, call = page.locator("#events"), page.locator("#call-299")
    expect(events).to_contain_text("ann is attached")
    press(page, "Start call")
    expect(events).to_contain_text("ann listens to group 299")
    expect(page.locator("#cells .channels .call")).to_have_text("299")

    press(page, "Listen")
    expect(call).to_contain_text("Listening · 0.0 s")
    with page.expect_file_chooser() as chooser:
        press(page, "Play WAV")
    chooser.value.set_files(examples / "speech/stop.wav")
    expect(events).to_contain_text("ann hears speech")
    expect(call).to_contain_text(re.compile(r"Listening · [1-9]"))
    call.locator("[type=file]").set_input_files(examples / "demo.toml")
    expect(call.locator("output")).to_contain_text("not a usable WAV")

    markup = "<img src=x onerror=alert(1)>"
    page.get_by_label("Group message").fill(markup)
    press(page, "Send")
    expect(events).to_contain_text(f'ann receives the message "{markup}"')
    expect(page.locator("img")).to_have_count(0)

    press(page, "End call")
    expect(events).to_contain_text("ann leaves group 299")
    expect(page.get_by_role("button", name="Listen", exact=True)).to_be_disabled()
    page.get_by_label("Filter the events").fill("operator")
    expect(events.locator("div")).to_have_count(1)


def test_emergency_is_shown_and_only_the_token_resets_it(page, cell):
    steps = """step = [
      { at = 3, do = "call", group = 299 },
      { at = 5, who = "ann", do = "talk", priority = "emergency" },
    ]"""
    page.goto(cell(steps))
    call = page.locator("#call-299")
    expect(call).to_contain_text("EMERGENCYann is talking in north (emergency)")
    expect(page.locator("#mobiles tr", has_text="ann").locator("td").last).to_have_text("10")
    for token, outcome in [("wrong", "the token is wrong"), (TOKEN, "")]:
        expect(call).to_contain_text("EMERGENCY")
        page.get_by_label("Token").fill(token)
        press(page, "Unlock")
        press(page, "Reset emergency")
        expect(call.locator("output")).to_have_text(re.compile(outcome or "^$"))
    expect(call).not_to_contain_text("EMERGENCY")
    expect(page.locator("#events")).to_contain_text("ann sees emergency mode reset")


def test_page_of_another_origin_can_neither_read_nor_act(page, cell):
    class Blank(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

    link = cell()
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Blank) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{other.server_port}/")
        other.shutdown()
    attempt = "([url, options]) => fetch(url, options).then(() => 'got through', () => 'refused')"
    post = {"method": "POST", "headers": {"Authorization": f"Bearer {TOKEN}"}}
    assert page.evaluate(attempt, [f"{link}api/status", {}]) == "refused"
    assert page.evaluate(attempt, [f"{link}api/calls/299/start", post]) == "refused"
    assert page.request.get(f"{link}api/status").json()["calls"][0]["state"] == "idle"


def test_prometheus_client_reads_the_metrics(page, cell):
    link = cell()
    page.goto(link)
    expect(page.locator("#events")).to_contain_text("ann is attached")
    families = list(text_string_to_metric_families(page.request.get(f"{link}metrics").text()))
    assert all(family.type in ("counter", "gauge") and family.samples for family in families)
    values = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
    assert values["ascibts_mobiles_attached",] == 1
    assert values["ascibts_access_total", "north", "links_established"] == 1
    assert values["ascibts_events_total", "attached"] == 1
