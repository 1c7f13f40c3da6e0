// Waveforms of what the mobiles heard, and one player for them all.

const SPEECH_RATE = 8000;

const octetsOf = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));

/** A WAV on the run's time line, up to the end of the last spurt. */
function wavOf(spurts) {
  const samples = new Int16Array(spurts.at(-1).start + spurts.at(-1).samples.length);
  spurts.forEach((spurt) => samples.set(spurt.samples, spurt.start));
  const words = (...values) => new Uint32Array(values);
  const [pcmMono, twoOctets16Bits] = [0x10001, 0x100002];
  const format = words(16, pcmMono, SPEECH_RATE, 2 * SPEECH_RATE, twoOctets16Bits);
  const size = samples.byteLength;
  return new Blob(["RIFF", words(36 + size), "WAVEfmt ", format, "data", words(size), samples], { type: "audio/wav" });
}

function waveform(spurts, width) {
  const [columns, height] = [Math.max(Math.round(width * devicePixelRatio), 1), 48 * devicePixelRatio];
  const peaks = new Float32Array(columns);
  for (const { start, samples } of spurts) {
    samples.forEach((sample, n) => {
      const column = Math.floor(view.share((start + n) / SPEECH_RATE) * columns);
      if (column >= 0 && column < columns) peaks[column] = Math.max(peaks[column], Math.abs(sample) / 32768);
    });
  }
  const canvas = el("canvas", { width: columns, height });
  const pen = canvas.getContext("2d");
  // A colour that stands out from both the light and the dark page.
  pen.fillStyle = "#4f83ea";
  peaks.forEach((peak, column) => {
    // A talker who says nothing still shows as a line.
    const bar = peak && Math.max(height * peak, 1);
    pen.fillRect(column, (height - bar) / 2, 1, bar);
  });
  return canvas;
}

function showSpeech(heard) {
  const section = byId("speech");
  if (!heard?.length) {
    const why = heard ? "The scenario has no mobiles." : "The scenario's outputs do not include speech.";
    fill(section.querySelector(".chart"), empty(why));
    return;
  }
  const audio = section.appendChild(el("audio"));
  let pressed;
  const follow = () => {
    const place = audio.paused ? "" : percent(view.share(audio.currentTime));
    document.body.style.setProperty("--playhead", place);
    if (!audio.paused) requestAnimationFrame(follow);
  };
  const stop = () => {
    audio.pause();
    pressed?.setAttribute("aria-pressed", false);
    pressed = undefined;
  };
  Object.assign(audio, { onplay: follow, onended: stop });

  const listeners = heard.map(({ who, spurts: coded }) => {
    const spurts = coded.map(({ start, pcm }) => ({ start, samples: new Int16Array(octetsOf(pcm).buffer) }));
    const button = el("button.play.call", { ariaLabel: `Play what ${who} heard`, disabled: !spurts.length });
    button.onclick = () => {
      const wasPlaying = pressed === button;
      stop();
      if (wasPlaying) return;
      pressed = button;
      button.setAttribute("aria-pressed", true);
      URL.revokeObjectURL(audio.src);
      audio.src = URL.createObjectURL(wavOf(spurts));
      // Starts with the first speech in view, so that nobody waits through silence.
      const next = spurts.find((spurt) => spurt.start + spurt.samples.length > view.from * SPEECH_RATE);
      audio.currentTime = next ? Math.max(next.start / SPEECH_RATE - 0.2, view.from) : 0;
      audio.play().catch(() => pressed === button && stop());
    };
    const seconds = spurts.reduce((sum, spurt) => sum + spurt.samples.length, 0) / SPEECH_RATE;
    return { spurts, name: [button, who, " ", faint(seconds ? clock(seconds, 1) : "nothing")] };
  });
  chart(section, (width) => listeners.map(({ name, spurts }) => lane(name, waveform(spurts, width), "tall")));
}
