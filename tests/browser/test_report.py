import json
import subprocess

import pytest
from playwright.sync_api import expect


@pytest.fixture(scope="module")
def demo(ascibts, tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    subprocess.run([ascibts, "demo", "--quiet", "--out", folder], check=True)
    return folder


@pytest.fixture
def report(page, demo):
    page.goto((demo / "report.html").as_uri())
    return page


@pytest.fixture
def simulate(ascibts, page, tmp_path):
    """Opens the report of a scenario, and gives the exit status."""

    def run(scenario):
        file = tmp_path / "scenario.toml"
        file.write_text(scenario)
        status = subprocess.call([ascibts, "sim", file, "--quiet", "--out", tmp_path])
        page.goto((tmp_path / "report.html").as_uri())
        return status

    return run


def time_of(folder, name):
    events = map(json.loads, (folder / "events.jsonl").read_text().splitlines())
    return next(event["time"] for event in events if event["event"] == name)


def test_report_loads_nothing_else_and_adapts(page, demo, assert_adapts):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((demo / "report.html").as_uri())
    expect(page.locator("#summary")).to_contain_text("All met")
    expect(page.locator("#left-out")).to_be_hidden()
    assert_adapts()
    assert requests == [page.url]


def test_charts_and_times_agree_with_the_event_log(report, demo):
    call = report.locator("#calls .lane", has_text="group 299")
    expect(call.locator(".talk", has_text="guard")).to_have_count(1)
    track, span = call.locator(".track").bounding_box(), call.locator(".whole").bounding_box()
    start = 18 * (span["x"] - track["x"]) / track["width"]
    assert start == pytest.approx(time_of(demo, "call_established"), abs=0.05)
    expect(report.locator("#calls .span", has_text="listening to 200")).to_have_count(3)
    expect(report.locator("#timeslots .span", has_text="group 299")).to_have_count(2)
    set_up = time_of(demo, "connected") - time_of(demo, "call_requested")
    row = report.locator("#set-up tr", has_text="driver calls 299")
    expect(row.locator("td").last).to_have_text(str(round(1000 * set_up)))


def test_dragging_zooms_the_charts_and_the_ladder(report):
    track = report.locator("#calls .track").first.bounding_box()
    report.mouse.move(track["x"] + track["width"] * 12 / 18, track["y"] + 5)
    report.mouse.down()
    report.mouse.move(track["x"] + track["width"] * 15 / 18, track["y"] + 5)
    report.mouse.up()
    expect(report.locator("#window")).to_have_text("12.00 s to 15.00 s")
    expect(report.locator("#timeslots .span", has_text="group 299")).to_have_count(0)
    expect(report.locator("#rungs summary", has_text="LOCATION UPDATING")).to_have_count(0)
    report.get_by_label("Zoom out").click()
    expect(report.locator("#window")).to_have_text("10.50 s to 16.50 s")
    report.get_by_role("button", name="All", exact=True).click()
    expect(report.locator("#timeslots .span", has_text="group 299")).to_have_count(2)


def test_ladder_is_searched_and_a_rung_opens_to_its_fields(report):
    search, rungs = report.get_by_label("Search"), report.locator("#rungs details")
    search.fill("system information 3")
    expect(rungs).to_have_count(0)
    report.get_by_label("System information").check()
    expect(rungs).to_have_count(2)
    report.get_by_label("Cell", exact=True).select_option("south")
    rungs.click()
    expect(rungs.locator("dt:text-is('ci') + dd")).to_have_text("2")
    search.fill("vgcs setup")
    rungs.first.click()
    expect(rungs.locator("dt:text-is('reference') + dd")).to_have_text("299")


def test_player_plays_what_the_wav_holds(report, demo):
    button = report.get_by_label("Play what guard heard")
    report.evaluate(
        "() => { const make = URL.createObjectURL;"
        " URL.createObjectURL = (blob) => make(window.played = blob); }"
    )
    button.click()
    start = time_of(demo, "speech_heard")
    report.wait_for_function("(t) => document.querySelector('audio').currentTime > t", arg=start)
    button.click()
    assert report.evaluate("document.querySelector('audio').paused")
    octets = report.evaluate("async () => new Uint8Array(await played.arrayBuffer()).join()")
    played = bytes(map(int, octets.split(",")))
    wav = (demo / "guard.wav").read_bytes()
    assert played[8:40] == wav[8:40] and played[44:].rstrip(b"\0") == wav[44:].rstrip(b"\0")


def test_waterfall_is_bright_at_the_chosen_carrier(report):
    report.get_by_label("Carrier").select_option(label="south · ARFCN 960")
    expect(report.locator("#spectrum h3").first).to_contain_text("922.2 MHz")
    green = "(canvas, y) => canvas.getContext('2d').getImageData(50, y, 1, 1).data[1]"
    downlink = report.locator("#spectrum canvas").first
    assert downlink.evaluate(green, 63) > downlink.evaluate(green, 10) + 100


def test_failed_expectation_comes_first_and_talker_information_stays_text(page, simulate, examples):
    markup = "</script><img>"
    scenario = (examples / "emergency.toml").read_text()
    scenario = scenario.replace('info = "Train 42"', f'info = "{markup}"')
    assert simulate(scenario.replace("speech/", f"{examples}/speech/")) == 1
    expect(page.locator("#summary")).to_contain_text("1 failed")
    expect(page.locator("#expectations tbody tr").first).to_contain_text("failedtalker_info")
    expect(page.locator("#calls .stripe")).to_have_count(1)
    page.get_by_label("Search").fill("talker is")
    expect(page.locator("#rungs")).to_contain_text(markup)
    expect(page.locator("img")).to_have_count(0)


def test_long_run_without_samples_says_what_is_missing(page, simulate):
    simulate("""
        version = 1
        cell = [{ name = "north", ci = 1, arfcn = 955 }]
        subscriber = [{ name = "ann", imsi = "001010000000001" }]
        mobile = [{ subscriber = "ann", cell = "north" }]
        scenario = { seconds = 610, air = "blocks" }
    """)
    expect(page.locator("#left-out")).to_contain_text("Speech after 10:00")
    expect(page.locator("#spectrum")).to_contain_text("no samples")
    expect(page.locator("#calls")).to_contain_text("No call was set up")
