// Small helpers for elements and canvases. Text only ever goes in as text.

export function element(name, ...children) {
  const made = document.createElement(name);
  made.append(...children);
  return made;
}

export const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
export const short = (value) => String(Number(value.toPrecision(2)));

/** Give a canvas as many pixels as it covers, which also clears it. */
export function fit(canvas) {
  canvas.width = Math.max(Math.round(canvas.clientWidth * devicePixelRatio), 1);
  canvas.height = Math.max(Math.round(canvas.clientHeight * devicePixelRatio), 1);
}

/** A line over the whole width, with the ends of both axes named, and perhaps a dashed limit. */
export function chart(canvas, values, { low, high, unit, left, right, limit }) {
  fit(canvas);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const [x0, x1, y0, y1] = [54, canvas.clientWidth - 2, canvas.clientHeight - 18, 10];
  const y = (value) => y0 + (y1 - y0) * Math.min(Math.max((value - low) / (high - low), 0), 1);
  const write = (text, across, down, align) => {
    Object.assign(pen, { font: "12px system-ui", fillStyle: colour("soft"), textAlign: align });
    pen.fillText(text, across, down);
  };
  const line = (points, shade, dash = []) => {
    Object.assign(pen, { strokeStyle: colour(shade), lineWidth: 1.5, lineJoin: "round" });
    pen.setLineDash(dash);
    pen.beginPath();
    for (const point of points) pen.lineTo(...point);
    pen.stroke();
  };
  line([[x0, y1], [x0, y0], [x1, y0]], "line");
  for (const value of [low, high]) write(`${value} ${unit}`, x0 - 5, y(value) + 4, "right");
  write(left, x0, y0 + 15, "left");
  write(right, x1, y0 + 15, "right");
  if (limit) {
    line([[x0, y(limit)], [x1, y(limit)]], "c1", [5, 4]);
    write("budget", x1, y(limit) - 4, "right");
  }
  line(values.map((value, n) => [x0 + ((x1 - x0) * (n + 1)) / values.length, y(value)]), "c0");
}
