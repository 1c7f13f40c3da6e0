// The message ladder, with the main events between its rungs.

const PAGE = 250;
const PROTOCOL_TONES = { RR: "call", MM: "wait", GCC: "talk", BCC: "talk", CC: "talk", BSSMAP: "broadcast" };
const MAIN_EVENTS = /^(call_|talk|emergency_(set|reset)|joined|attached|channel_preempted|handed_over|message_received|radio_link)/;

/** Which check box hides a message, if any does. */
function messageClass({ protocol, name, fields }) {
  if (protocol === "LAPDm") return "link";
  const idle = /^(Paging|NotificationNch)/.test(name) && !/CallId|Imsi|Tmsi/.test(fields);
  return idle || /^(SystemInformation|MeasurementReport)/.test(name) ? "system" : undefined;
}

function messageRung(message, cells) {
  const { time, up, protocol, name, inner, repeats, channel, sacch, arfcn, frame, hex, bss, connection } = message;
  const onAir = channel !== undefined;
  const place = onAir
    ? `${cells[message.cell].name} · ${sacch ? "SACCH of " : ""}${channel.replace("on timeslot", "TS")}`
    : `A interface · ${connection?.replace(/^(\w+)\((\d+)\)$/, (_, side, n) => `${side.toUpperCase()} conn. ${n}`) ?? "connectionless"}`;
  const arrow = el(
    `.arrow.${PROTOCOL_TONES[protocol] ?? "quiet"}.${up ? "up" : ""}.${onAir ? "" : "a"}`,
    el("small", protocol),
    messageName(name),
    inner && el("small", `with ${messageName(inner.name)}`),
    repeats > 0 && el("small", `×\u00a0${digits(repeats + 1)}`),
  );
  const rung = el("details", el("summary.rung", el("span", clock(time, 3)), el("span", place), el("div", arrow)));
  const explain = () => {
    const where = onAir ? `ARFCN ${arfcn} · frame ${frame}` : `BSS ${bss + 1}`;
    rung.append(el(".decoded", fieldsOf(message), faint(`${place} · ${where}`), hex && el("code", hexPairs(hex))));
  };
  rung.addEventListener("toggle", explain, { once: true });
  return rung;
}

function eventRung(event) {
  const remark = el(`span.pill.remark.${eventTone(event)}`, event.sentence);
  return el(".rung", el("span", clock(event.time, 3)), el("span", event.cell), el("div", remark));
}

function showLadder({ messages, repeats }, events, cells) {
  const filter = byId("filter");
  filter.cell.append(...cells.map((cell) => el("option", cell.name)));
  const rungs = [
    ...messages.items.map((message, n) => ({
      time: message.time,
      box: messageClass(message),
      cell: cells[message.cell]?.name,
      words: [message, message.inner].map((part) => part && `${part.protocol} ${messageName(part.name)} ${part.fields}`).join(" "),
      node: () => messageRung({ ...message, repeats: repeats[n] }, cells),
    })),
    ...events
      .filter((event) => MAIN_EVENTS.test(event.event) && event.time < (messages.cut_at ?? Infinity))
      .map((event) => ({
        // A key is pressed before the messages of its frame, and other events follow from them.
        time: event.time + (event.event.endsWith("_requested") ? 0 : 1e-7),
        box: "events",
        cell: event.cell,
        words: event.sentence,
        node: () => eventRung(event),
      })),
  ].sort((a, b) => a.time - b.time);

  let waiting = [];
  const showMore = () => {
    byId("rungs").append(...waiting.splice(0, PAGE).map((rung) => rung.node()));
    Object.assign(byId("more"), { hidden: !waiting.length, textContent: `Show more (${digits(waiting.length)} left)` });
  };
  const draw = () => {
    const words = filter.words.value.trim().toLowerCase();
    waiting = rungs.filter(
      (rung) =>
        rung.time >= view.from &&
        rung.time <= view.to &&
        (!rung.box || filter[rung.box].checked) &&
        (!filter.cell.value || !rung.cell || rung.cell === filter.cell.value) &&
        rung.words.toLowerCase().includes(words),
    );
    fill(byId("message-count"), `${digits(waiting.filter((rung) => rung.box !== "events").length)} shown; open one for its fields`);
    fill(byId("rungs"), !waiting.length && empty("No message in the time shown fits the filter."));
    showMore();
  };
  Object.assign(filter, { oninput: draw, onsubmit: () => false });
  byId("more").onclick = showMore;
  view.drawings.push(draw);
}
