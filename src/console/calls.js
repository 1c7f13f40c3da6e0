// A panel for each group's call. Its controls are made once, so that typing survives each update.

/** Milliseconds for which the outcome of an action is shown. */
const OUTCOME_MS = 6000;

function talkerOf({ state, talker }) {
  if (state !== "established") return null;
  if (!talker) return pill("quiet", "uplink free");
  const [where, rank] = [talker.cell ? ` in ${talker.cell}` : "", talker.priority === "normal" ? "" : ` (${talker.priority})`];
  return pill("talk", `${talker.who ?? "someone"} is talking${where}${rank}`);
}

/** The panel's element, and the function that brings it up to date. */
function callPanel({ reference, group, service, priority }) {
  const outcome = el("output");
  let [clearing, listening, ongoing] = [];
  const tell = (tone, text) => {
    Object.assign(outcome, { className: tone, textContent: text });
    clearTimeout(clearing);
    clearing = setTimeout(() => fill(outcome), OUTCOME_MS);
  };
  const complain = (error) => tell("alarm", `Not done: ${error.message}.`);
  const act = (action, body, done = () => fill(outcome)) =>
    request(`/api/calls/${reference}/${action}`, { method: "POST", body }).then(done, complain);

  const start = el("button.call.solid", { onclick: () => act("start") }, "Start call");
  const end = el("button.alarm", { onclick: () => act("end") }, "End call");
  const reset = el("button.alarm.solid", { onclick: () => act("reset-emergency") }, "Reset emergency");

  const file = el("input", { type: "file", accept: ".wav,audio/wav", hidden: true });
  const play = el("button", { onclick: () => file.click() }, "Play WAV…");
  file.onchange = async () => {
    const [wav] = file.files;
    if (wav) await act("play", wav, () => tell("talk", `Playing ${wav.name}.`));
    file.value = "";
  };

  const ear = el("button.talk", { ariaPressed: false }, "Listen");
  ear.onclick = async () => {
    if (listening) return listening.abort();
    listening = new AbortController();
    ear.ariaPressed = true;
    const { signal } = listening;
    const heard = (seconds) => fill(ear, `Listening · ${seconds.toFixed(1)} s`);
    await listen(reference, signal, heard).catch((error) => signal.aborted || complain(error));
    listening = undefined;
    Object.assign(ear, { ariaPressed: false, textContent: "Listen", disabled: !ongoing });
  };

  const text = el("input", { placeholder: "Group message", ariaLabel: "Group message", maxLength: 160, required: true });
  const send = el("button", "Send");
  const form = el("form", text, send);
  form.onsubmit = () => {
    act("message", JSON.stringify({ text: text.value }), () => {
      tell("talk", "The message is sent.");
      form.reset();
    });
    return false;
  };

  const kind = [serviceName(service), priority !== "none" && `priority ${priority}`, reference !== group && `call ${reference}`];
  const state = el(".row.push");
  const node = el(
    ".group",
    { id: `call-${reference}` },
    el(".row", el("h3", `Group ${group}`), faint(kind.filter(Boolean).join(" · ")), state),
    el(".row", start, end, reset, ear, play, file, form),
    outcome,
  );
  const update = (call) => {
    ongoing = call.state !== "idle";
    node.className = `group ${call.emergency ? "alarm" : ongoing ? serviceTone(service) : "quiet"}`;
    const reach = `in ${call.cells_established} of ${count(call.cells, "cell")}`;
    fill(
      state,
      call.emergency && pill("alarm", "EMERGENCY"),
      talkerOf(call),
      call.dispatchers.length > 0 && pill("quiet", count(call.dispatchers.length, "dispatcher")),
      { idle: pill("quiet", "no call"), starting: pill("wait", "starting"), established: pill(serviceTone(service), reach) }[call.state],
    );
    [start.hidden, end.hidden, reset.hidden] = [ongoing, !ongoing, !call.emergency];
    ear.disabled = !ongoing && !listening;
    play.disabled = send.disabled = !ongoing;
  };
  return { node, update };
}
