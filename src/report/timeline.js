// Charts of lanes over time. All show the same stretch of the run, which the reader can change.

const SHORTEST_VIEW = 0.05;

const view = {
  from: 0,
  to: 1,
  end: 1,
  /** What is drawn again when the view changes. */
  drawings: [],

  show(from, to) {
    const length = Math.min(Math.max(to - from, SHORTEST_VIEW), this.end);
    this.from = Math.min(Math.max(from, 0), this.end - length);
    this.to = this.from + length;
    this.drawings.forEach((draw) => draw());
  },

  /** Moves both edges, by shares of the present length. */
  move(left, right) {
    this.show(this.timeAt(left), this.timeAt(1 + right));
  },

  share(time) {
    return (time - this.from) / (this.to - this.from);
  },

  timeAt(share) {
    return this.from + share * (this.to - this.from);
  },
};

/** A round number of seconds that gives at most `most` ticks. */
function tickStep(most) {
  const steps = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600];
  const least = (view.to - view.from) / most;
  return steps.find((step) => step >= least) ?? Math.ceil(least / 86400) * 86400;
}

function spanNode({ from, to, look, label, title, style }) {
  const [left, right] = [Math.max(view.share(from), 0), Math.min(view.share(to), 1)];
  const properties = {
    title: `${title ?? label ?? ""}\n${clock(from, 3)} to ${clock(to, 3)}`,
    style: { left: percent(left), width: percent(right - left), ...style },
  };
  return el(`.span.${look}`, properties, right - left > 0.03 && label);
}

const spanNodes = (spans) => spans.filter((span) => span.to > view.from && span.from < view.to).map(spanNode);

function lane(name, content, look = "") {
  return el(".lane", el("div", name), el(`.track.${look}`, content));
}

/** Makes the chart in a section, of the lanes and headings that `lanes(width)` gives for each view. */
function chart(section, lanes) {
  const [root, body, axis] = [section.querySelector(".chart"), el(".lanes"), el(".track.axis")];
  const selection = el(".selection", { hidden: true });
  fill(root, body, el(".lane", el("div"), axis), el(".overlay", selection, el(".playhead")));
  const draw = () => {
    const width = axis.clientWidth;
    const step = tickStep(Math.max(width / 80, 3));
    const first = Math.ceil(view.from / step);
    const ticks = Array.from({ length: Math.floor(view.to / step) - first + 1 }, (_, n) => (first + n) * step);
    const decimals = step < 0.1 ? 2 : step < 1 ? 1 : 0;
    fill(axis, ticks.map((time) => el("span", { style: { left: percent(view.share(time)) } }, clock(time, decimals))));
    root.style.setProperty("--first-tick", `${view.share(first * step) * width}px`);
    root.style.setProperty("--tick", `${view.share(view.from + step) * width}px`);
    fill(body, lanes(width));
  };
  view.drawings.push(draw);
  zoomOnDrag(root, axis, selection);
  return draw;
}

function zoomOnDrag(root, axis, selection) {
  let start;
  const shareAt = (pointer) => {
    const { left, width } = axis.getBoundingClientRect();
    return Math.min(Math.max((pointer.clientX - left) / width, 0), 1);
  };
  const edges = (pointer) => [start, shareAt(pointer)].sort((a, b) => a - b);
  root.onpointerdown = (pointer) => {
    if (pointer.button !== 0 || !pointer.target.closest(".track")) return;
    start = shareAt(pointer);
    root.setPointerCapture(pointer.pointerId);
  };
  root.onpointermove = (pointer) => {
    if (start === undefined) return;
    const [left, right] = edges(pointer);
    selection.hidden = false;
    Object.assign(selection.style, { left: percent(left), width: percent(right - left) });
  };
  root.onpointerup = (pointer) => {
    if (start === undefined) return;
    const [left, right] = edges(pointer);
    if (right - left > 0.005) view.show(view.timeAt(left), view.timeAt(right));
  };
  root.onlostpointercapture = () => {
    start = undefined;
    selection.hidden = true;
  };
}
