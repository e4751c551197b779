// The live page: it follows the server's news, and sends the user's commands.

import { chart, element, short } from "./draw.js";
import { Scope } from "./scope.js";

const $ = (id) => document.getElementById(id);
const say = (id, text) => $(id).textContent !== text && ($(id).textContent = text);
const item = (text, bad) => Object.assign(element("li", text), { className: bad ? "bad" : "" });

let events, retry, run, signals, estimate, boxes, recording;
let node = "";

function send(topic, command) {
  const request = { method: "POST", headers: { "Content-Type": "application/json" } };
  return fetch(`command/${topic}`, { ...request, body: JSON.stringify(command) }).catch(lost);
}

function connect() {
  clearTimeout(retry);
  events?.close();
  if (document.hidden) return;
  events = new EventSource(`events?node=${encodeURIComponent(node)}`);
  events.onmessage = ({ data }) => hear(JSON.parse(data));
  events.onerror = lost;
}

function lost() {
  events.close();
  for (const show of Object.values(panels)) show(null);
  showConnection("Waiting for the engine", true);
  clearTimeout(retry);
  retry = setTimeout(connect, 1000);
}

/** What is stale is dimmed, so that no one takes an old decision for the present one. */
function showConnection(text, stale) {
  say("connection", text);
  document.body.classList.toggle("stale", stale);
}

const panels = {
  notice(state) {
    $("notice").hidden = !state;
    say("notice", state?.text ?? "");
  },
  recording(state) {
    recording = state?.active;
    $("recording").hidden = !state;
    $("record").classList.toggle("active", Boolean(recording));
    $("marker").disabled = $("mark").disabled = !recording;
    say("record", recording ? "Stop recording" : "Start recording");
    say("recorded", state?.text ?? "");
  },
  async calibration(state) {
    $("calibration").hidden = !state;
    if (!state) return;
    const { render } = await import("./calibration.js");
    render($("calibration"), state, (command) => send("calibration", command));
  },
};

function hear(news) {
  if (news.status || !news.pieces) {
    const silent = news.status?.silent;
    showConnection(silent ? `Nothing from the run for ${silent} s` : "Connected", Boolean(silent));
  }
  for (const [topic, state] of Object.entries(news.panels)) panels[topic]?.(state);
  if (news.run) begin(news.run);
  if (!news.pieces) return;
  signals.add(0, news.pieces.node);
  estimate?.add(0, news.pieces.estimate);
  if (news.pieces.reference) estimate.add(1, news.pieces.reference);
  showDecision(news.decision);
  if (news.status) showStatus(news.status);
}

function begin(description) {
  run = description;
  const { node: picked, decision, estimate: output, reference } = run.streams;
  document.querySelector("main").hidden = false;
  say("name", (document.title = run.name || "flowemg"));
  say("node-name", `Output of ${run.node}`);
  drawGraph();
  $("estimate").hidden = !output;
  $("decided").hidden = !decision;
  signals = new Scope($("signals"), [picked], run.span, output ? 380 : 620);
  estimate = null;
  if (output) {
    estimate = new Scope($("estimate-scope"), reference ? [output, reference] : [output], run.span, 260);
    say("estimate-name", run.estimate + (reference ? " against its reference" : ""));
    say("estimate-note", `${output.text}.${reference ? " The thin orange line is the reference." : ""}`);
  }
  const bar = (name) => element("label", element("span", name), element("progress"), element("span"));
  $("confidences").replaceChildren(...run.classes.map(bar));
}

/** Make a button of each box in the drawing: its shade, outline, name and caption. */
function drawGraph() {
  const focused = $("graph").contains(document.activeElement);
  const svg = new DOMParser().parseFromString(run.drawing, "text/html").querySelector("svg");
  svg.setAttribute("role", "group");
  boxes = new Map();
  for (const title of svg.querySelectorAll("text[font-weight]")) {
    const name = title.textContent, outline = title.previousElementSibling;
    const box = { shade: outline.previousElementSibling, caption: title.nextElementSibling };
    const button = document.createElementNS(svg.namespaceURI, "g");
    const attributes = { role: "button", tabindex: 0, "aria-label": name, "aria-pressed": name === run.node };
    for (const pair of Object.entries(attributes)) button.setAttribute(...pair);
    button.onclick = () => {
      node = name;
      connect();
    };
    button.onkeydown = (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      button.onclick();
    };
    box.caption.textContent = "";
    button.append(box.shade, outline, title, box.caption);
    svg.append(button);
    boxes.set(name, { ...box, button });
  }
  $("graph").replaceChildren(svg);
  if (focused) boxes.get(run.node).button.focus();
}

function showGuards(guards) {
  const now = ({ name, value, cause }) => `${name} is at its safe value, ${value}: ${cause}.`;
  const before = ({ name, count }) => `${name} went to its safe value ${count === 1 ? "once" : `${count} times`}.`;
  say("safe", guards.filter(({ cause }) => cause).map(now).join("\n"));
  say("falls", guards.filter(({ count }) => count).map(before).join(" "));
}

function showDecision({ labels, confidences, guards }) {
  const safe = guards.some(({ name, cause }) => cause && name === run.decision);
  const truth = labels.truth ? `The source's label is ${labels.truth}` : "";
  showGuards(guards);
  say("decision", labels.decision || "none");
  say("truth", safe ? "This is the safe value, not a decision." : truth);
  [...$("confidences").children].forEach(({ children: [, bar, figure] }, n) => {
    bar.value = safe ? 0 : (confidences[n] ?? 0);
    figure.textContent = `${Math.round(100 * bar.value)} %`;
  });
  const { text, dense, ranges, unit } = signals;
  const scale = dense && ranges.length ? ` A lane is ${short(ranges[0].size)} ${unit} high.` : "";
  const latest = labels.node ? ` The latest is ${labels.node}.` : "";
  say("node-note", `The last ${run.span} s of ${text}.${scale}${latest}`);
}

function showStatus({ costs, sources, quality, spectrum, ...timing }) {
  const most = Math.max(...costs.map(([, cost]) => cost));
  for (const [name, cost] of costs) {
    boxes.get(name).caption.textContent = `${cost.toFixed(3)} ms`;
    boxes.get(name).shade.setAttribute("fill-opacity", (0.8 * cost) / most);
  }
  $("sources").replaceChildren(...sources.map(health));
  showQuality(quality ?? []);
  showCycles(timing);
  if (!spectrum) return;
  const high = 10 * Math.ceil(Math.max(...spectrum.decibels) / 10);
  say("spectrum-name", `Spectrum of ${spectrum.of}`);
  const axes = { low: high - 50, high, unit: "dB", left: "0", right: `${Math.round(spectrum.top)} Hz` };
  chart($("spectrum"), spectrum.decibels, axes);
}

function health([name, { state = "playing", ...counts }]) {
  const names = ["samples", "lost", "gaps", "reconnects"].filter((key) => key in counts);
  const figures = names.map((key) => `${counts[key].toLocaleString("en")}\u00a0${key}`);
  const bad = counts.lost || !["playing", "live"].includes(state);
  return item(`${name} is ${state}: ${figures.join(", ")}`, bad);
}

function showQuality(quality) {
  const words = [...new Set(quality.map(([, word]) => word))];
  const lines = words.map((word) => {
    const names = quality.filter((pair) => pair[1] === word).map(([name]) => name);
    if (word !== "good") return item(`${word}: ${names.join(", ")}`, true);
    return item(`good: ${names.length} of ${quality.length} channels`);
  });
  $("quality").replaceChildren(...(lines.length ? lines : [item("No signal to judge yet")]));
  if (run.node !== run.source || !signals.dense) return;
  signals.captions.forEach((caption, n) => {
    const word = quality[n]?.[1] ?? "";
    Object.assign(caption, { textContent: word, className: word && word !== "good" ? "bad" : "" });
  });
}

function showCycles({ cycles, counted, missed }) {
  if (!cycles.length) return;
  const low = Math.floor(Math.min(run.hop, run.budget));
  const high = Math.ceil(Math.max(run.budget + (run.budget - low) / 4, ...cycles));
  chart($("cycles"), cycles, { low, high, unit: "ms", left: "earlier", right: "now", limit: run.budget });
  const usual = [...cycles].sort((a, b) => a - b)[cycles.length >> 1];
  say("budget", `${usual.toFixed(1)} ms of ${run.budget.toFixed(1)} ms; ${missed} of ${counted} missed`);
}

let painted = 0;
function frame(time) {
  requestAnimationFrame(frame);
  for (const scope of [signals, estimate]) scope?.frame((time - painted) / 1000);
  painted = time;
}

$("record").onclick = () => send("recording", { action: recording ? "stop" : "start" });
$("recording").onsubmit = (event) => {
  event.preventDefault();
  send("recording", { action: "mark", text: $("marker").value });
};
document.addEventListener("visibilitychange", connect);
connect();
requestAnimationFrame(frame);
