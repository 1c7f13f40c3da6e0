// The page's side of the API: its token, its requests, and the playing of a call's speech.

const SPEECH_RATE = 8000;
const WAV_HEADER = 44;

/** Seconds by which speech is held back, so that it plays evenly. */
const SPEECH_DELAY = 0.15;

function setToken(token) {
  if (token) sessionStorage.setItem("token", token);
  else sessionStorage.removeItem("token");
  byId("unlock").hidden = Boolean(token);
}

/** Takes the token out of the address, where it would be copied along with the link. */
function offerUnlock() {
  const take = () => {
    setToken(location.hash.match(/^#token=(.+)/)?.[1] ?? sessionStorage.getItem("token"));
    history.replaceState(null, "", "/");
  };
  addEventListener("hashchange", take);
  take();
  byId("unlock").onsubmit = ({ target: form }) => {
    setToken(form.token.value.trim());
    form.reset();
    return false;
  };
}

/** The response, if it is a success. Otherwise throws the console's reason. */
async function request(path, options = {}) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(path, { ...options, headers: token ? { Authorization: `Bearer ${token}` } : {} });
  if (response.ok) return response;
  if (response.status === 401) setToken(null);
  throw new Error(response.status === 401 && !token ? "enter the token first" : (await response.json()).error);
}

const getJson = async (path) => (await request(path, { signal: AbortSignal.timeout(8000) })).json();

/** Runs `step` again and again while the page is in view, with a pause after each. */
async function poll(pauseMs, step, failed) {
  for (;;) {
    if (!document.hidden) await step().catch(failed);
    await new Promise((resolve) => setTimeout(resolve, pauseMs));
  }
}

/** Plays a call until it ends or `signal` aborts, and tells `heard` the seconds of speech so far. */
async function listen(reference, signal, heard) {
  const audio = new AudioContext({ sampleRate: SPEECH_RATE });
  let [due, seconds, skip, odd] = [0, 0, WAV_HEADER, []];
  try {
    const reader = (await request(`/api/calls/${reference}/speech`, { signal })).body.getReader();
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      const octets = [...odd, ...part.value.subarray(skip)];
      skip = Math.max(skip - part.value.length, 0);
      odd = octets.splice(octets.length & ~1);
      const samples = new Int16Array(Uint8Array.from(octets).buffer);
      // Silence that was queued would only delay the next words.
      if (samples.some(Boolean)) {
        const buffer = audio.createBuffer(1, samples.length, SPEECH_RATE);
        buffer.copyToChannel(Float32Array.from(samples, (sample) => sample / 32768), 0);
        const source = new AudioBufferSourceNode(audio, { buffer });
        source.connect(audio.destination);
        if (due < audio.currentTime) due = audio.currentTime + SPEECH_DELAY;
        source.start(due);
        due += buffer.duration;
        seconds += buffer.duration;
      }
      heard(seconds);
    }
  } finally {
    setTimeout(() => audio.close(), signal.aborted ? 0 : 1000);
  }
}
