// Scrolling lanes. Each frame moves the picture along, and paints only the strip that is new.

import { colour, element, fit, short } from "./draw.js";

const LAG = 0.12; // seconds behind the newest row, so that rows in bursts still scroll evenly
const SHADES = ["c0", "c1"];

export class Scope {
  /** The first of `streams` names the lanes, and a second is drawn over it as its reference. */
  constructor(holder, streams, span, height) {
    Object.assign(this, streams[0], { span, time: null, ranges: [], scaled: -Infinity });
    this.series = streams.map(() => []);
    this.canvas = element("canvas");
    this.canvas.setAttribute("role", "img");
    this.canvas.setAttribute("aria-label", this.text);
    this.pen = this.canvas.getContext("2d");
    this.captions = this.lanes.map(() => element("span"));
    const names = this.lanes.map((name, n) => element("li", element("span", name), this.captions[n]));
    holder.replaceChildren(element("ul", ...names), this.canvas);
    holder.classList.toggle("ranged", !this.dense && !this.labels);
    const count = this.lanes.length;
    holder.style.height = `${Math.max(Math.min(height, 160 * count), 13 * count)}px`;
  }

  /** Each column is a time, and for each lane the lowest and the highest value since the last. */
  add(index, pieces) {
    const columns = this.series[index], size = 2 * this.lanes.length;
    for (const { times, values } of pieces) {
      const text = atob(values), bytes = new Uint8Array(text.length);
      for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
      const numbers = new Float32Array(bytes.buffer);
      times.forEach((time, n) => columns.push({ time, ends: numbers.subarray(n * size, (n + 1) * size) }));
    }
    const oldest = columns.at(-1)?.time - this.span - 1;
    columns.splice(0, columns.findIndex((column) => column.time > oldest));
  }

  frame(elapsed) {
    const newest = this.series[0].at(-1)?.time, { canvas, pen } = this;
    if (newest === undefined || !canvas.clientWidth) return;
    const look = `${canvas.clientWidth} ${canvas.clientHeight} ${devicePixelRatio} ${colour("c0")}`;
    const behind = newest - LAG - this.time;
    const jumped = this.time === null || Math.abs(behind) > 1;
    this.time = jumped ? newest - LAG : Math.min(this.time + elapsed * Math.max(1 + 2 * behind, 0), newest);
    const afresh = this.rescale() || jumped || look !== this.look;
    if (afresh) fit(canvas);
    const edge = Math.floor((this.time * canvas.width) / this.span);
    const shift = afresh ? canvas.width : Math.min(edge - this.edge, canvas.width);
    Object.assign(this, { look, edge });
    if (shift <= 0) return;
    pen.globalCompositeOperation = "copy";
    pen.drawImage(canvas, -shift, 0);
    pen.globalCompositeOperation = "source-over";
    this.paint(canvas.width - shift);
  }

  /** Signals share a scale, so that they compare. It changes only once it is far out. */
  rescale() {
    if (Math.abs(this.time - this.scaled) < 0.3) return false;
    this.scaled = this.time;
    const found = this.lanes.map(() => (this.labels ? [0, 1] : [Infinity, -Infinity]));
    for (const { ends } of this.series.flat()) {
      for (let n = 0; n < found.length; n++) {
        if (ends[2 * n] < found[n][0]) found[n][0] = ends[2 * n];
        if (ends[2 * n + 1] > found[n][1]) found[n][1] = ends[2 * n + 1];
      }
    }
    const widest = Math.max(...found.map(([low, high]) => high - low));
    const wanted = found.map(([low, high]) => {
      const size = this.dense ? widest : high - low;
      return low <= high ? { middle: (low + high) / 2, size: size || 1 } : { middle: 0, size: 1 };
    });
    const fits = (range, n) =>
      found[n][0] >= range.middle - range.size / 2 && found[n][1] <= range.middle + range.size / 2 &&
      wanted[n].size > range.size / 4;
    if (this.ranges.length && this.ranges.every(fits)) return false;
    this.ranges = wanted.map(({ middle, size }) => ({ middle, size: 1.3 * size }));
    if (!this.dense && !this.labels) {
      this.ranges.forEach(({ middle, size }, n) => {
        this.captions[n].textContent = `${short(middle - size / 2)} to ${short(middle + size / 2)}`;
      });
    }
    return true;
  }

  paint(from) {
    const { canvas: { width, height }, pen } = this, lane = height / this.lanes.length;
    const x = (column) => (column.time * width) / this.span - this.edge + width;
    pen.save();
    pen.beginPath();
    pen.rect(from, 0, width, height);
    pen.clip();
    pen.fillStyle = colour("line");
    if (!this.dense) this.lanes.forEach((_, n) => pen.fillRect(from, Math.round((n + 1) * lane) - 1, width, 1));
    this.series.forEach((all, index) => {
      const first = all.findLastIndex((column) => x(column) < from - 2);
      const last = all.findIndex((column) => x(column) > width + 2);
      const columns = all.slice(Math.max(first, 0), last < 0 ? all.length : last + 1);
      const across = columns.map(x), broken = (k) => columns[k].time - columns[k - 1].time > 1;
      pen.fillStyle = pen.strokeStyle = colour(SHADES[index]);
      pen.lineWidth = (index ? 1 : 2) * devicePixelRatio;
      pen.lineJoin = "round";
      this.ranges.forEach(({ middle, size }, n) => {
        const y = (value) => lane * (n + 0.5 - (value - middle) / size);
        pen.beginPath();
        columns.forEach(({ ends }, k) => {
          const low = ends[2 * n], high = ends[2 * n + 1];
          if (!this.dense || index) {
            pen[k && !broken(k) ? "lineTo" : "moveTo"](across[k], y(low));
            pen.lineTo(across[k], y(high));
          } else if (k) {
            // Reaching to the column before keeps a slow wave in one piece.
            const before = columns[k - 1].ends, left = Math.floor(across[broken(k) ? k : k - 1]);
            const top = Math.floor(y(Math.max(high, before[2 * n])));
            const bottom = Math.ceil(y(Math.min(low, before[2 * n + 1])));
            pen.fillRect(left, top, Math.floor(across[k]) - left || 1, bottom - top || 1);
          }
        });
        pen.stroke();
      });
    });
    pen.restore();
  }
}
