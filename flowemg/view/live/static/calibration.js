// The guided calibration's panel. The engine decides everything; this shows it and sends clicks.

const SVG = "http://www.w3.org/2000/svg";
const panels = new WeakMap();

function add(parent, name, style = "") {
  const child = parent.appendChild(document.createElement(name));
  child.style.cssText = style;
  return child;
}

function shape(parent, name, attributes) {
  const child = parent.appendChild(document.createElementNS(SVG, name));
  for (const [key, value] of Object.entries(attributes)) child.setAttribute(key, value);
  return child;
}

// Only a change is written, so that a screen reader says each cue once.
function say(element, text = "") {
  if (element.textContent !== text) element.textContent = text;
}

function build(element, send) {
  element.style.textAlign = "center";
  const count = add(element, "p", "color: var(--soft)");
  const title = add(element, "h2", "font-size: 2.6rem; border-radius: 8px; padding: .2rem");
  title.setAttribute("aria-live", "assertive");
  const detail = add(element, "p");
  const clock = add(element, "div", "font-size: 1.6rem; font-variant-numeric: tabular-nums");
  const bar = add(clock, "progress", "width: min(30rem, 70%); accent-color: var(--c0)");
  bar.setAttribute("aria-label", "Time left");
  const left = add(clock, "span", "display: inline-block; width: 3.5rem");

  const plot = add(element, "div", "max-width: 36rem; margin: auto");
  const chart = shape(plot, "svg", { viewBox: "0 0 500 160", "aria-hidden": true });
  shape(chart, "path", { d: "M0 0V159H500", class: "edge" });
  const line = { fill: "none", "stroke-linejoin": "round", "stroke-linecap": "round" };
  const course = shape(chart, "polyline", { ...line, stroke: "var(--c3)", "stroke-width": 18, opacity: 0.45 });
  const trace = shape(chart, "polyline", { ...line, stroke: "var(--c1)", "stroke-width": 2 });
  const dot = shape(chart, "circle", { r: 6, fill: "var(--c1)" });
  const force = add(element, "p", "font-variant-numeric: tabular-nums");

  const messages = add(element, "p", "white-space: pre-line; min-height: 1.5em");
  messages.setAttribute("role", "status");
  const row = add(element, "div", "display: flex; gap: .8rem; justify-content: center");
  const buttons = {};
  for (const action of ["redo", "pause", "continue"]) {
    buttons[action] = add(row, "button");
    buttons[action].onclick = () => send({ action });
  }
  document.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.repeat || row.hidden) return;
    if (!event.target.matches("input")) ({ r: buttons.redo, p: buttons.pause })[event.key.toLowerCase()]?.click();
  });
  return { count, title, detail, clock, bar, left, plot, course, trace, dot, force, messages, row, buttons, points: [] };
}

function track(panel, { force, phase, elapsed, length }) {
  panel.plot.hidden = !force?.course;
  const target = force?.course ? `, target ${force.target.toFixed(0)} %MVC (the band)` : "";
  say(panel.force, force && `Force ${force.value.toFixed(force.course ? 0 : 1)} ${force.unit}${target}`);
  if (panel.plot.hidden) return;
  const y = (percent) => 155 - 1.8 * Math.min(percent, 83);
  const steps = force.course.length - 1;
  panel.course.setAttribute("points", force.course.map((value, step) => [(500 * step) / steps, y(value)]).join(" "));
  const here = [phase === "hold" ? (500 * elapsed) / length : 0, y(force.value)];
  panel.points = [...panel.points.filter(([x]) => x < here[0]), here];
  panel.trace.setAttribute("points", panel.points.join(" "));
  panel.dot.setAttribute("cx", here[0]);
  panel.dot.setAttribute("cy", here[1]);
}

export function render(element, state, send) {
  if (!panels.has(element)) panels.set(element, build(element, send));
  const panel = panels.get(element);
  if (state.phase === "waiting") send({ action: "opened" });
  const holding = state.phase === "hold";
  say(panel.title, state.title);
  panel.title.style.background = holding ? "var(--c0)" : "";
  panel.title.style.color = holding ? "#fff" : "";
  say(panel.detail, state.detail);
  say(panel.messages, state.messages.join("\n"));
  say(panel.count, state.holds && `${state.done} of ${state.holds} holds done`);
  track(panel, state);
  panel.clock.hidden = panel.row.hidden = !state.holds;
  if (!state.holds) return;
  panel.bar.value = 1 - state.elapsed / state.length;
  say(panel.left, `${Math.ceil(state.length - state.elapsed)} s`);
  const { redo, pause, continue: start } = panel.buttons;
  say(redo, `Redo ${state.redo ?? ""} (R)`);
  redo.disabled = !state.redo;
  say(pause, state.paused ? "Go on (P)" : "Pause (P)");
  say(start, "Start now");
  start.hidden = state.phase !== "check";
}
