// Communities over time: a lane for each, and the events that link them.

const LANE = 20, AXIS = 26, LEFT = 52, RIGHT = 16; // pixels
const REACH = 0.3; // of a step, on each side of its middle: the rest is left for links
const GLYPHS = { birth: "●", death: "×", merge: "◆", split: "▲" };

// One shape for each run of steps in which the community has members.
function bandPath(sizes, x, y, halfHeight) {
  const runs = [[]];
  for (const [step, size] of sizes) {
    if (size) runs.at(-1).push(...[-REACH, REACH].map((side) => [x(step + side), halfHeight(size)]));
    else runs.push([]);
  }
  return runs.filter((run) => run.length).map((run) => {
    const edge = (side) => run.map(([at, half]) => [at, y + side * half]);
    return `M${[...edge(-1), ...edge(1).reverse()].join("L")}Z`;
  }).join("");
}

function eventMark({ step, event, from, to }, x, laneY) {
  const [sources, targets] = [from, to].map((ids) => ids.map((id) => laneY.get(id)).filter(Boolean));
  const start = x(step - 1 + REACH), end = x(step - REACH), middle = (start + end) / 2;
  const curves = sources.flatMap((a) => targets.filter((b) => b !== a).map((b) =>
    svg("path", { d: `M${start},${a}C${middle},${a} ${middle},${b} ${end},${b}` })));
  const [at, lanes] = { death: [start + 6, sources], split: [start, sources] }[event] ?? [end, targets];
  const glyphs = lanes.map((y) => svg("text", { x: at, y }, GLYPHS[event]));
  return svg("g", { class: `event ${event}` }, curves, glyphs);
}

function showTimeline({ steps, times, lanes, events }) {
  const laneY = new Map(lanes.map(({ id }, lane) => [id, AXIS + LANE * (lane + 0.5)]));
  const largest = Math.max(...lanes.map(({ peak }) => peak));
  const halfHeight = (size) => Math.max(0.75, ((LANE / 2 - 1.5) * size) / largest);
  drawToFit($("#timeline .drawing"), (width) => {
    const height = AXIS + LANE * lanes.length + 4;
    const x = (step) => LEFT + ((width - LEFT - RIGHT) * (step + REACH)) / (steps.at(-1) + 2 * REACH);
    const labelWidth = 7 * Math.max(...times.map((time) => time.length)) + 16;
    let free = 0;
    const ticks = steps.flatMap((step, i) => {
      const left = x(step) - labelWidth / 2;
      if (left < free || left + labelWidth > width + 8) return [];
      free = left + labelWidth;
      return [svg("path", { class: "tick", d: `M${x(step)},20V${height}` }),
        svg("text", { x: x(step), y: 14, "text-anchor": "middle" }, times[i])];
    });
    const marks = lanes.map(({ id, peak, sizes }) => {
      const y = laneY.get(id);
      const d = bandPath(sizes.map((size, i) => [steps[i], size]), x, y, halfHeight);
      return communityMark(id, `Community ${id}: at most ${plural(peak, "member")}`,
        svg("rect", { x: 1, y: y - LANE / 2, width: width - 2, height: LANE }),
        svg("text", { x: LEFT - 14, y: y + 4, "text-anchor": "end" }, id),
        svg("path", { class: "band", d }));
    });
    addKeys(marks);
    const drawn = events.filter(({ event, from, to }) =>
      event in GLYPHS && [...from, ...to].some((id) => laneY.has(id)));
    return canvas([width, height], { role: "group", "aria-label": "Timeline of communities" },
      ticks, marks, drawn.map((event) => eventMark(event, x, laneY)));
  });

  const chips = (ids) => wrap(ids.map((id) => chip(id)));
  const kind = ({ event }) => html("span", { class: event }, event);
  if (events.length) pagedTable($("#events"), events, [
    { name: "Time", key: ({ step }) => step, cell: ({ time }) => time },
    { name: "Event", rising: true, key: ({ event }) => event, cell: kind },
    { name: "From", cell: ({ from }) => chips(from) },
    { name: "To", cell: ({ to }) => chips(to) },
  ], 0);
}
