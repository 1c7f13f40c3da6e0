// Keeps the console's page up to date.

const MOST_EVENTS = 400;
const MOST_MOBILES = 500;
const WATERFALL_ROWS = 55;

/** Seconds for which a fault of the radio counts as recent. */
const RECENT = 10;

const ACCESS_STAGES = {
  channel_requests: "RACH requests",
  immediate_assignments: "Assigned",
  links_established: "Link up",
  rejections: "Rejected",
  uplink_accesses: "Uplink accesses",
  uplink_grants: "Granted",
  talker_indications: "Talker identified",
  radio_link_failures: "Link failures",
  dropped: "Dropped",
};

/** What the page knows of the run. `time` going back means that another run has begun. */
const session = {
  time: 0,
  groups: undefined,
  panels: [],
  carriers: undefined,
  nextEvent: 0,
  events: [],
  /** How each mobile was last heard, by its name. */
  heard: new Map(),
  faults: Infinity,
  faultAt: -Infinity,
};

/** Like `fill`, but leaves alone what has not changed, and with it any selection or tooltip. */
function refresh(id, ...children) {
  const [node, fresh] = [byId(id), el("div", children).childNodes];
  const same = fresh.length === node.childNodes.length && [...fresh].every((child, n) => child.isEqualNode(node.childNodes[n]));
  if (!same) fill(node, [...fresh]);
}

function radioTile({ time, radio }) {
  if (!radio.frames) return tile("Radio", "None", "no samples have been sent", "quiet");
  const faults = Object.values(radio.counters).reduce((sum, count) => sum + count, 0);
  if (faults > session.faults) session.faultAt = time;
  session.faults = faults;
  if (time - session.faultAt < RECENT) return tile("Radio", "Faults", "see Radio health", "wait");
  return tile("Radio", "Good", faults ? `${count(faults, "fault")} earlier` : "no faults", "talk");
}

function showSummary({ time, cells, calls, mobiles, radio }) {
  const channels = cells.flatMap((cell) => cell.channels);
  const number = (list, test) => list.filter(test).length;
  const emergencies = number(calls, (call) => call.emergency);
  const ongoing = number(calls, (call) => call.state !== "idle");
  refresh(
    "summary",
    tile("Calls", ongoing, emergencies ? `${emergencies} in emergency mode` : `of ${count(calls.length, "group")}`, emergencies ? "alarm" : ""),
    tile("Mobiles attached", digits(number(mobiles, (mobile) => mobile.attached)), `of ${count(mobiles.length, "subscriber")}`),
    tile("Channels in use", number(channels, (channel) => !/free|failed/.test(channel.usage)), `of ${channels.length}, in ${count(cells.length, "cell")}`),
    radioTile({ time, radio }),
  );
}

function channelBox({ name, usage, call, who, heard }, alone, calls) {
  const known = calls.find((one) => one.reference === call);
  const tone = { free: "free", dedicated: "wait", closing: "quiet", failed: "alarm" }[usage] ?? serviceTone(known?.service);
  const signal = heard && `${who ?? "a mobile"}: ${signed(heard.level_dbm.toFixed(0))} dBm, timing advance ${heard.timing_advance}`;
  const title = [`${name}: ${usage}`, signal].filter(Boolean).join("\n");
  return el(`span.${tone}`, { title }, alone && (usage === "group" ? (known?.group ?? call) : usage.replace("dedicated", "mobile")));
}

function showCells({ cells, calls }) {
  const carrierRow = (cell) => (carrier) => {
    const timeslot = (_, number) => {
      const use = carrier.timeslots[number];
      if (!use) return el(".timeslot.unused", el("span", number));
      const channels = cell.channels.filter((one) => one.arfcn === carrier.arfcn && one.timeslot === number);
      const boxes = channels.map((channel) => channelBox(channel, channels.length === 1, calls));
      const name = use.startsWith("ccch") ? "CCCH" : TIMESLOTS[use].name;
      const title = TIMESLOTS[use].name;
      return el(".timeslot", { title }, el("span", el("b", number), name), el(".channels", use === "ccch" ? el("span.common", "BCCH") : boxes));
    };
    const about = `ARFCN ${carrier.arfcn} · ${megahertz(carrier.downlink_hz)} · CI ${cell.ci} · BSIC ${cell.bsic}`;
    return el("div", el("h3", cell.name, " ", faint(about)), el(".timeslots", Array.from({ length: 8 }, timeslot)));
  };
  const rows = cells.map((cell) => cell.carriers.map(carrierRow(cell)));
  refresh("cells", cells.length ? rows : empty("This process has no cell of its own."));
  const counts = (cell) => [cell.name, ...Object.keys(ACCESS_STAGES).map((stage) => digits(cell.access[stage]))];
  refresh("access", table(["Cell", ...Object.values(ACCESS_STAGES).map((stage) => `#${stage}`)], cells.map(counts)));
}

function showMobiles({ mobiles, cells, calls }) {
  const talkers = new Set(calls.map((call) => call.talker?.who));
  const figures = (heard, look) => {
    if (!heard) return ["–", "–", "–"];
    const texts = [`${signed(heard.level_dbm.toFixed(0))} dBm`, `${signed(heard.es_n0_db.toFixed(0))} dB`, heard.timing_advance];
    return texts.map((text) => el(`span.${look}`, { title: look && "When it last talked" }, text));
  };
  const named = ({ name, imsi, attached, cell, heard }) => {
    if (heard) session.heard.set(name, heard);
    const state = talkers.has(name) ? pill("talk", "talking") : attached ? pill("quiet", "attached") : faint("not attached");
    return [el("span", { title: `IMSI ${imsi}` }, name), state, cell ?? "–", ...figures(session.heard.get(name), heard ? "" : "old")];
  };
  const unnamed = cells.flatMap((cell) => {
    const busy = cell.channels.filter((channel) => channel.heard && !channel.who);
    return busy.map((channel) => [faint(`on timeslot ${channel.timeslot}`), pill("wait", "signalling"), cell.name, ...figures(channel.heard, "")]);
  });
  const shown = mobiles.toSorted((a, b) => b.attached - a.attached).slice(0, MOST_MOBILES);
  refresh(
    "mobiles",
    table(["Name", "State", "Cell", "#Level", "#~Es/N0", "#TA"], [...shown.map(named), ...unnamed]),
    mobiles.length > shown.length && empty(`/api/status lists ${digits(mobiles.length - shown.length)} more.`),
  );
}

function showRadio({ radio, advice }) {
  const time = radio.frame_wall_time;
  const peak = radio.receive_peak > 0 ? `${signed((20 * Math.log10(radio.receive_peak)).toFixed(0))} dBFS` : "–";
  const rows = [
    ["Frames sent", digits(radio.frames)],
    ["Late frames", digits(radio.counters.late_frames)],
    ["Transmit lead", count(radio.lead_frames, "frame")],
    ["Work for a 4,615 µs frame, median", `${digits(time.median_us)} µs`],
    ["Work for a frame, 99.9th percentile", `${digits(time.p999_us)} µs`],
    ["Receive peak", peak],
  ];
  const fault = ([name, meaning]) => el("p.notice.wait", el("b", `${name.replaceAll("_", " ")} × ${digits(radio.counters[name])}`), ` – ${meaning}`);
  refresh("radio", radio.frames ? table(["Since the start", "#"], rows) : empty("No samples have been sent."), Object.entries(advice).map(fault));
}

function showLink(tone, text) {
  refresh("link", pill(tone, text));
  document.body.classList.toggle("stale", tone === "alarm");
}

function showEvents() {
  const words = byId("event-filter").value.trim().toLowerCase();
  const fits = (event) => `${event.event} ${event.cell} ${event.sentence}`.toLowerCase().includes(words);
  const line = (event) => el(`.${eventTone(event)}`, el("time", clock(event.time, 1)), el("i"), el("span", event.sentence), faint(event.cell));
  fill(byId("events"), session.events.filter(fits).map(line).reverse());
}

async function update() {
  const status = await getJson("/api/status");
  if (status.time < session.time) return location.reload();
  session.time = status.time;
  if (!session.carriers) {
    session.carriers = carriersOf(status.cells);
    fill(byId("carrier"), session.carriers.map(carrierOption));
  }
  // The groups change when the configuration is reloaded.
  const groups = status.calls.map((call) => [call.reference, call.service, call.priority]).join();
  if (groups !== session.groups) {
    Object.assign(session, { groups, panels: status.calls.map(callPanel) });
    const none = status.outside_msc ? "An MSC in another process holds the calls and the subscribers." : "The configuration has no [[group]].";
    fill(byId("calls"), status.calls.length ? session.panels.map((panel) => panel.node) : empty(none));
  }
  status.calls.forEach((call, n) => session.panels[n].update(call));
  [showSummary, showCells, showMobiles, showRadio].forEach((show) => show(status));
  fill(byId("about"), `Network ${status.network} · up ${clock(status.time)} · version ${status.version}`);
  showLink("talk", "live");

  const { events, next } = await getJson(`/api/events?from=${session.nextEvent}`);
  session.nextEvent = next;
  session.events = [...session.events, ...events].slice(-MOST_EVENTS);
  if (events.length) showEvents();
}

/** The latest spectra of the chosen carrier, newest first. */
let sweeps = [];

async function sweep() {
  const chosen = byId("carrier").value;
  if (!chosen) return;
  const spectra = await getJson(`/api/spectrum?carrier=${chosen}`);
  sweeps = [{ chosen, ...spectra }, ...sweeps.filter((earlier) => earlier.chosen === chosen)].slice(0, WATERFALL_ROWS);
  const panel = (direction) => {
    const rows = sweeps.map((one) => one[direction.key]);
    const peak = rows[0].map((_, bin) => Math.max(...rows.map((row) => row[bin])));
    const waterfall = paintWaterfall(el("canvas"), peak.length, WATERFALL_ROWS, (x, y) => rows[y]?.[x] ?? FLOOR_DB);
    return el("div", spectrumHeading(direction, session.carriers[chosen]), spectrumPlot(direction.tone, rows[0], peak), waterfall);
  };
  fill(byId("spectra"), DIRECTIONS.map(panel));
  byId("no-samples").hidden = true;
}

offerUnlock();
byId("event-filter").oninput = showEvents;
poll(300, update, (error) => showLink("alarm", error.name === "Error" ? error.message : "no connection"));
poll(250, sweep, () => (byId("no-samples").hidden = false));
