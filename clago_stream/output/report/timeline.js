// Communities over time: a lane for each, today's first, and the events that link them.

const LANE = 20, AXIS = 26, LEFT = 52, RIGHT = 44; // pixels
const REACH = 0.3; // of a step, on each side of its middle: the rest is left for links
const CROWDED = 60; // events: with more, only those of the selected community are drawn boldly
const GLYPHS = { birth: "●", death: "×", merge: "◆", split: "▲", revival: "○" };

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

function eventMark({ place: step, event, from, to }, x, laneY) {
  const [sources, targets] = [from, to].map((ids) => ids.map((id) => laneY.get(id)).filter(Boolean));
  const start = x(step - 1 + REACH), end = x(step - REACH), middle = (start + end) / 2;
  const curves = sources.flatMap((a) => targets.filter((b) => b !== a).map((b) =>
    svg("path", { d: `M${start},${a}C${middle},${a} ${middle},${b} ${end},${b}` })));
  const [at, lanes] = { death: [start + 6, sources], split: [start, sources] }[event] ?? [end, targets];
  const glyphs = lanes.map((y) => svg("text", { x: at, y }, GLYPHS[event]));
  return svg("g", { class: `event ${event}`, "data-ids": [...from, ...to].join(" ") }, curves, glyphs);
}

function markEvents(root) {
  const chosen = selectedCommunities();
  for (const mark of root.querySelectorAll(".event")) {
    mark.classList.toggle("selected", mark.dataset.ids.split(" ").some((id) => chosen.has(id)));
  }
  return root;
}

function timeTicks(places, times, x, width, height) {
  // Over many labels' worth of days, the hour says nothing.
  const days = times.map((time) => /^(\d{4}-\d\d-\d\d|day \d+)(?= )/.exec(time)?.[0] ?? time);
  const byDay = new Set(days).size >= 5;
  const labels = byDay ? days : times;
  const labelWidth = 7 * Math.max(...labels.map((label) => label.length)) + 10;
  let free = 0;
  return places.flatMap((place, i) => {
    const left = x(place) - labelWidth / 2;
    if (left < free || left + labelWidth > width + 8 || labels[i] === labels[i - 1]) return [];
    free = left + labelWidth;
    return [svg("path", { class: "tick", d: `M${x(place)},20V${height}` }),
      svg("text", { class: "time", x: x(place), y: 14, "text-anchor": "middle" }, labels[i])];
  });
}

function showTimeline({ places, times, gaps, dated, lanes, events }) {
  const laneY = new Map(), headings = [];
  let height = AXIS;
  for (const [name, alive] of [["At the last step", true], ["Ended", false]]) {
    const group = lanes.filter(({ now }) => now > 0 === alive);
    if (!group.length) continue;
    headings.push([name, height + 14]);
    group.forEach(({ id }, lane) => laneY.set(id, height + LANE * (lane + 1.5)));
    height += LANE * (group.length + 1) + 4;
  }
  const largest = Math.max(...lanes.map(({ peak }) => peak));
  const halfHeight = (size) => Math.max(0.75, ((LANE / 2 - 1.5) * size) / largest);
  const drawn = events.filter(({ event, from, to }) =>
    Object.hasOwn(GLYPHS, event) && [...from, ...to].some((id) => laneY.has(id)));
  drawToFit($("#timeline .drawing"), (width) => {
    const x = (place) => LEFT + ((width - LEFT - RIGHT) * (place + REACH)) / (places.at(-1) + 2 * REACH);
    const shades = gaps.map(({ start, end, label }) => {
      const [left, right] = [Math.max(start, -REACH), Math.min(end, places.at(-1) + REACH)].map(x);
      return svg("path", { class: "gap", d: `M${left},20H${right}V${height}H${left}Z` },
        svg("title", {}, label));
    });
    const marks = lanes.map(({ id, now, peak, sizes }) => {
      const y = laneY.get(id);
      const d = bandPath(sizes.map((size, i) => [places[i], size]), x, y, halfHeight);
      const state = now ? `${plural(now, "member")}, and at most ${count(peak)}`
        : `ended, with at most ${plural(peak, "member")}`;
      return communityMark(id, `Community ${id}: ${state}`,
        svg("rect", { x: 1, y: y - LANE / 2, width: width - 2, height: LANE }),
        svg("text", { x: LEFT - 14, y: y + 4, "text-anchor": "end" }, id),
        svg("text", { x: width - 4, y: y + 4, "text-anchor": "end" }, now ? count(now) : ""),
        svg("path", { class: "band", d }));
    });
    addKeys(marks);
    const titles = headings.map(([name, y]) => svg("text", { class: "group", x: 2, y }, name));
    if (lanes[0].now) titles.push(svg("text", { x: width - 4, y: AXIS + 14, "text-anchor": "end" }, "Size"));
    const links = svg("g", { class: drawn.length > CROWDED ? "crowded" : "" },
      drawn.map((event) => eventMark(event, x, laneY)));
    return canvas([width, height], { role: "group", "aria-label": "Timeline of communities" },
      timeTicks(places, times, x, width, height), titles, marks, shades, markEvents(links));
  });
  watchers.push(() => markEvents($("#timeline .drawing")));

  const sized = (id, size) => chip(id, size ? html("small", {}, ` ${plural(size, "member")}`) : "");
  // A community that goes on has one size, which is that after the event.
  const sources = ({ from, to, sizes }) => wrap(from.map((id) => sized(id, !to.includes(id) && sizes[id])));
  const targets = ({ to, sizes }) => wrap(to.map((id) => sized(id, sizes[id])));
  const kind = ({ event }) => html("span", { class: event }, event);
  if (events.length) pagedTable($("#events"), events, [
    { name: dated ? "Time (UTC)" : "Time", key: ({ step }) => step, cell: ({ time }) => time },
    { name: "Event", rising: true, key: ({ event }) => event, cell: kind },
    { name: "From", cell: sources },
    { name: "To", cell: targets },
  ], 0);
}
