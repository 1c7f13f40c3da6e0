// Turns events, which are moments, into the stretches of time that the charts show.

/** Lanes of spans, each with at most one span that is still open. */
class Lanes extends Map {
  constructor(end) {
    super();
    this.end = end;
  }

  /** Ends a lane's open span at `time`, and begins another if there are details of one. */
  change(key, time, details) {
    if (!this.has(key)) this.set(key, []);
    const open = this.current(key);
    if (open) Object.assign(open, { to: time, open: false });
    if (details) this.get(key).push({ from: time, to: this.end, open: true, ...details });
  }

  current(key) {
    const last = this.get(key)?.at(-1);
    return last?.open ? last : undefined;
  }

  spans(key) {
    return this.get(key) ?? [];
  }
}

/** The colour of each group's calls. */
function groupTones(events) {
  const established = events.filter((event) => event.event === "call_established");
  const tones = new Map(established.map((event) => [event.group, serviceTone(event.service)]));
  return (group) => tones.get(group) ?? "call";
}

/** Calls, talkers and emergencies, by call reference. */
function callSpans(events, end) {
  const [calls, talkers, emergencies] = [0, 1, 2].map(() => new Lanes(end));
  for (const { event, time, call, group, who, service, priority } of events) {
    if (event === "call_established") {
      const level = priority === "none" ? "" : `, priority ${priority}`;
      const label = `${serviceName(service)} by ${who ?? "the network"}${level}`;
      calls.change(call, time, { look: `${serviceTone(service)}.soft.whole`, label, group });
    } else if (event === "talker_started") {
      const label = (who ?? "talker") + (priority === "normal" ? "" : ` (${priority})`);
      talkers.change(call, time, { look: `${priority === "emergency" ? "alarm" : "talk"}.lower`, label });
    } else if (event === "talker_stopped") {
      talkers.change(call, time);
    } else if (event === "emergency_set") {
      emergencies.change(call, time, { look: "alarm.soft.stripe", title: "emergency mode" });
    } else if (event === "emergency_reset") {
      emergencies.change(call, time);
    } else if (event === "call_released") {
      [calls, talkers, emergencies].forEach((lanes) => lanes.has(call) && lanes.change(call, time));
    }
  }
  return { calls, talkers, emergencies };
}

/** What each mobile is doing, by its name. */
function mobileSpans(events, end) {
  const [lanes, toneOf, joined] = [new Lanes(end), groupTones(events), new Map()];
  for (const { event, time, who, group, cell } of events) {
    if (event === "joined" || event === "connected") joined.set(who, group);
    if (event === "left") joined.delete(who);
    const resting = joined.has(who)
      ? { look: `${toneOf(joined.get(who))}.soft`, label: `listening to ${joined.get(who)}` }
      : { look: "quiet.thin", title: `idle in ${cell}` };
    const state = lanes.current(who);
    if (event === "call_requested" || event === "talk_requested") {
      lanes.change(who, time, { look: "wait", title: "key pressed" });
    } else if (event === "connected" || event === "uplink_gained") {
      lanes.change(who, time, { look: "talk", label: "talking" });
    } else if (/^(joined|left|uplink_lost|uplink_denied|call_rejected)$/.test(event) || (event === "camped" && !state)) {
      if (!state?.label || state.label !== resting.label) lanes.change(who, time, resting);
    } else if (event === "no_service" || event === "detached") {
      lanes.change(who, time);
    }
  }
  return lanes;
}

const channelKey = (cell, arfcn, timeslot, subchannel) => [cell, arfcn, timeslot, subchannel].join("/");

/** The use of each dedicated channel, by its `channelKey`. */
function channelSpans(events, end) {
  const [lanes, toneOf] = [new Lanes(end), groupTones(events)];
  for (const { event, time, cell, arfcn, timeslot, channel, purpose, group } of events) {
    if (event !== "channel_activated" && event !== "channel_freed") continue;
    const key = channelKey(cell, arfcn, timeslot, channel.match(/\((\d)\)/)?.[1] ?? 0);
    const use = purpose === "group" ? { look: toneOf(group), label: `group ${group}` } : { look: "wait", label: "one mobile" };
    lanes.change(key, time, event === "channel_activated" && use);
  }
  return lanes;
}

/** For each press of a key, the seconds until each thing that it brought about. */
function setUps(events) {
  const [calls, talks] = [[], []];
  const [calling, asking, latest] = [new Map(), new Map(), new Map()];
  const note = (press, stage, time) => press && (press[stage] ??= time - press.time);
  for (const { event, time, who, group, cause } of events) {
    if (event === "call_requested") {
      calls.push({ time, who, group });
      calling.set(who, calls.at(-1));
      if (!latest.has(group)) latest.set(group, calls.at(-1));
    } else if (event === "talk_requested") {
      talks.push({ time });
      asking.set(who, talks.at(-1));
    } else if (event === "notification_sent") {
      note(latest.get(group), "notified", time);
    } else if (event === "joined" && who !== latest.get(group)?.who) {
      note(latest.get(group), "listener", time);
    } else if (event === "connected") {
      note(calling.get(who), "through", time);
    } else if (event === "call_rejected" && calling.has(who)) {
      calling.get(who).failure = cause;
      if (latest.get(group) === calling.get(who)) latest.delete(group);
    } else if (event === "call_released") {
      latest.delete(group);
    } else if (event === "uplink_gained") {
      note(asking.get(who), "uplink", time);
    } else if (event === "uplink_denied") {
      asking.delete(who);
    }
  }
  return { calls, talks };
}
