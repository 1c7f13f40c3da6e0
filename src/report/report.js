// Puts the report together.

const MOST_LANES = 200;
const BINS = 128;

const { run, events, ladder } = JSON.parse(byId("data").textContent);
/** The time up to which the events are known. */
const known = events.cut_at ?? run.seconds;
const presses = setUps(events.items);

const milliseconds = (seconds) => (seconds === undefined ? "–" : digits(Math.round(seconds * 1000)));
const sortedTimes = (list, stage) => list.flatMap((press) => press[stage] ?? []).sort((a, b) => a - b);
const median = (sorted) => (sorted.length ? (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2 : undefined);

function showSummary() {
  const total = (event) => run.totals[event] ?? 0;
  const through = median(sortedTimes(presses.calls, "through"));
  const [all, failed] = [run.expectations.length, run.expectations.filter((one) => !one.met).length];
  const verdict = !all ? ["none", "the scenario states none"] : failed ? [`${failed} failed`, `of ${all}`, "alarm"] : ["All met", `${all} of ${all}`, "talk"];
  fill(
    byId("summary"),
    tile("Expectations", ...verdict),
    tile("Simulated", clock(run.seconds, run.seconds % 1 && 1), `seed ${run.seed}`),
    tile("Network", run.network, `${count(run.cells.length, "cell")}, ${count(run.mobiles.length, "mobile")}`),
    tile("Calls", digits(total("call_established")), `${digits(total("call_rejected"))} rejected`),
    tile("Turns to talk", digits(total("talker_started")), `${digits(total("uplink_denied"))} denied`),
    tile("Call set-up", through === undefined ? "–" : `${milliseconds(through)} ms`, "median, key to connection"),
  );
  fill(document.querySelector("footer"), `Made by ascibts ${run.version}`);
}

function showLeftOut() {
  const speechCuts = (run.heard ?? []).flatMap((heard) => heard.cut_at ?? []);
  const [carriers, drawn] = [carriersOf(run.cells).length, run.waterfalls.carriers.length];
  const parts = [
    events.cut_at !== null && `Time lines and set-up times after ${clock(events.cut_at)}; events.jsonl has every event.`,
    ladder.messages.cut_at !== null && `Messages after ${clock(ladder.messages.cut_at)}; the trace output has them all.`,
    speechCuts.length > 0 && `Speech after ${clock(Math.min(...speechCuts))}, for some mobiles or all; their WAV files are whole.`,
    run.heard?.length < run.mobiles.length && `The speech of all but the first ${run.heard.length} mobiles.`,
    run.mobiles.length > MOST_LANES && `The time lines of all but the first ${MOST_LANES} mobiles.`,
    drawn > 0 && drawn < carriers && `The spectra of all but the first ${drawn} carriers.`,
  ].filter(Boolean);
  fill(byId("left-out"), el("b", "Left out to keep this file small:"), parts.map((part) => el("p", part)));
  byId("left-out").hidden = !parts.length;
}

function showCalls() {
  const { calls, talkers, emergencies } = callSpans(events.items, known);
  const mobiles = mobileSpans(events.items, known);
  const callLane = ([call, spans]) => {
    const group = spans[0].group ?? call;
    const name = [`group ${group} `, call !== group && faint(call)];
    return lane(name, spanNodes([...spans, ...emergencies.spans(call), ...talkers.spans(call)]), "tall");
  };
  chart(byId("calls"), () => [
    el("h3", calls.size ? "Calls" : "No call was set up"),
    [...calls].map(callLane),
    run.mobiles.length > 0 && el("h3", "Mobiles"),
    run.mobiles.slice(0, MOST_LANES).map((who) => lane(who, spanNodes(mobiles.spans(who)))),
  ]);
}

function showTimeslots() {
  const channels = channelSpans(events.items, known);
  const timeslotLane = (carrier) => (use, timeslot) => {
    if (!use) return null;
    const { name, channels: shared } = TIMESLOTS[use];
    // Subchannels share the lane's height.
    const slice = (sub) => ({ label: null, style: { top: `${3 + (20 * sub) / shared}px`, height: `${20 / shared}px`, borderRadius: "1px" } });
    const spans = Array.from({ length: shared }, (_, sub) => {
      const own = channels.spans(channelKey(carrier.cell, carrier.arfcn, timeslot, sub));
      return own.map((span) => (shared > 1 ? { title: span.label, ...span, ...slice(sub) } : span));
    }).flat();
    const busy = spans.reduce((sum, span) => sum + span.to - span.from, 0) / (shared * known);
    const control = use.startsWith("ccch") ? [{ from: 0, to: known, look: "quiet.soft", title: "BCCH and CCCH" }] : [];
    const load = shared && known ? ` · ${Math.round(busy * 100)} %` : "";
    return lane([`TS ${timeslot} `, faint(name + load)], spanNodes([...control, ...spans]));
  };
  chart(byId("timeslots"), () =>
    carriersOf(run.cells).map((carrier) => [
      el("h3", carrier.cell, " ", faint(`ARFCN ${carrier.arfcn}`)),
      carrier.timeslots.map(timeslotLane(carrier)),
    ]),
  );
}

function showSetUpTimes() {
  const stages = [
    ["Call notified", sortedTimes(presses.calls, "notified")],
    ["First listener joined", sortedTimes(presses.calls, "listener")],
    ["Caller connected", sortedTimes(presses.calls, "through")],
    ["Uplink gained, in a call", sortedTimes(presses.talks, "uplink")],
  ];
  const spread = ([name, times]) => [name, digits(times.length), ...[times[0], median(times), times.at(-1)].map(milliseconds)];
  const call = ({ time, who, group, notified, listener, through, failure }) => [
    [`${who} calls ${group} `, faint(`at ${clock(time, 1)}`.replaceAll(" ", "\u00a0")), failure && [" ", pill("alarm", failure)]],
    ...[notified, listener, through].map(milliseconds),
  ];
  fill(
    byId("set-up"),
    table(["Stage", "#~Count", "#Least", "#Median", "#Most"], stages.map(spread)),
    presses.calls.length > 0 && table(["Call", "#Notified", "#Listener", "#Connected"], presses.calls.map(call)),
  );
}

function showExpectations() {
  const row = ({ text, seen, met }) => [met ? pill("talk", "passed") : pill("alarm", "failed"), text, digits(seen)];
  const rows = run.expectations.toSorted((a, b) => a.met - b.met).map(row);
  const none = empty("The scenario has no [[expect]].");
  fill(byId("expectations"), rows.length ? table(["Result", "Expected", "#Seen"], rows) : none);
}

function showSpectra() {
  const [section, choice, { step, carriers: recorded }] = [byId("spectrum"), byId("carrier"), run.waterfalls];
  if (!recorded.length) {
    choice.hidden = true;
    fill(section.querySelector(".chart"), empty('This run has no samples to show: its scenario has air = "blocks".'));
    return;
  }
  const carriers = carriersOf(run.cells).slice(0, recorded.length);
  fill(choice, carriers.map(carrierOption));
  const draw = chart(section, () => {
    const [plots, lanes] = [[], []];
    for (const direction of DIRECTIONS) {
      const levels = octetsOf(recorded[choice.value][direction.key]);
      const [columns, level] = [levels.length / BINS, (column, bin) => levels[column * BINS + bin] / -2];
      const first = Math.min(Math.floor(view.from / step), columns - 1);
      const shown = Math.max(Math.min(Math.ceil(view.to / step), columns) - first, 1);
      const bins = Array.from({ length: BINS }, (_, bin) => Array.from({ length: shown }, (_, n) => level(first + n, bin)));
      const mean = bins.map((dbs) => 10 * Math.log10(dbs.reduce((sum, db) => sum + 10 ** (db / 10), 0) / shown));
      const plot = spectrumPlot(direction.tone, mean, bins.map((dbs) => Math.max(...dbs)));
      plots.push(el("div", spectrumHeading(direction, carriers[choice.value]), plot));
      const style = { left: percent(view.share(first * step)), width: percent(view.share(view.from + shown * step)) };
      const canvas = paintWaterfall(el("canvas", { style }), shown, BINS, (x, y) => bins[BINS - 1 - y][x]);
      lanes.push(lane([direction.key, " ", faint("±542 kHz")], canvas, "falls"));
    }
    fill(section.querySelector(".pair"), plots);
    return lanes;
  });
  choice.onchange = draw;
}

function offerZoom() {
  const moves = { earlier: [-0.5, -0.5], later: [0.5, 0.5], "zoom-in": [0.25, -0.25], "zoom-out": [-0.5, 0.5] };
  Object.entries(moves).forEach(([id, edges]) => (byId(id).onclick = () => view.move(...edges)));
  byId("zoom-all").onclick = () => view.show(0, view.end);
  view.drawings.push(() => fill(byId("window"), `${clock(view.from, 2)} to ${clock(view.to, 2)}`));
  let width = innerWidth;
  // A phone also resizes the page as it scrolls, but only its height.
  addEventListener("resize", () => width !== (width = innerWidth) && view.move(0, 0));
}

showSummary();
showLeftOut();
showCalls();
showSpeech(run.heard);
showSetUpTimes();
showExpectations();
showTimeslots();
showSpectra();
showLadder(ladder, events.items, run.cells);
offerZoom();
view.end = Math.max(run.seconds, SHORTEST_VIEW);
view.show(0, known);
