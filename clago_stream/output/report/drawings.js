// The map of overlaps, and the graph.

const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));
const spiral = (place) =>
  [Math.cos, Math.sin].map((wave) => Math.sqrt(place + 0.5) * wave(place * GOLDEN_ANGLE));

// Fruchterman and Reingold's layout, with gravity so that separate parts stay near. A link is
// [a, b, strength]. Nothing is random, so a result always looks the same.
function layOut(starts, links, gravity, rounds = 160) {
  const n = starts.length;
  const [x, y] = [0, 1].map((axis) => Float64Array.from(starts, (start) => start[axis]));
  for (let round = 0; round < rounds; round++) {
    const [fx, fy] = [x, y].map((axis) => axis.map((value) => -gravity * value));
    for (let a = 0; a < n; a++) {
      for (let b = 0; b < a; b++) {
        const dx = x[a] - x[b], dy = y[a] - y[b], push = 1 / (dx * dx + dy * dy + 1e-4);
        fx[a] += dx * push; fy[a] += dy * push; fx[b] -= dx * push; fy[b] -= dy * push;
      }
    }
    for (const [a, b, strength] of links) {
      const dx = x[a] - x[b], dy = y[a] - y[b], pull = strength * Math.sqrt(dx * dx + dy * dy);
      fx[a] -= dx * pull; fy[a] -= dy * pull; fx[b] += dx * pull; fy[b] += dy * pull;
    }
    const reach = 0.15 * Math.sqrt(n) * (1 - round / rounds) ** 2;
    for (let a = 0; a < n; a++) {
      const step = Math.min(1, reach / (Math.hypot(fx[a], fy[a]) || 1));
      x[a] += fx[a] * step; y[a] += fy[a] * step;
    }
  }
  return starts.map((_, a) => [x[a], y[a]]);
}

// Stretch the points over the box, then push overlapping circles apart.
function fitCircles(points, radii, box, gap, rounds) {
  const margin = Math.max(...radii) + 3;
  const placed = points.map(() => []);
  box.forEach((length, axis) => {
    const values = points.map((point) => point[axis]);
    const low = Math.min(...values), span = Math.max(...values) - low;
    values.forEach((value, a) => {
      placed[a][axis] = margin + (length - 2 * margin) * (span ? (value - low) / span : 0.5);
    });
  });
  for (let round = 0; round < rounds; round++) {
    placed.forEach((p, a) => {
      for (let b = 0; b < a; b++) {
        const q = placed[b], dx = p[0] - q[0], dy = p[1] - q[1];
        const push = ((radii[a] + radii[b] + gap) / (Math.sqrt(dx * dx + dy * dy) || 1) - 1) / 2;
        if (push > 0) { p[0] += dx * push; p[1] += dy * push; q[0] -= dx * push; q[1] -= dy * push; }
      }
    });
    placed.forEach((p, a) => box.forEach((length, axis) => {
      p[axis] = Math.max(radii[a] + 2, Math.min(length - radii[a] - 2, p[axis]));
    }));
  }
  return placed;
}

const boxFor = (width) => [width, Math.min(Math.max(0.85 * width, 320), 460)];
const canvas = (box, attributes, ...children) =>
  svg("svg", { viewBox: `0 0 ${box.join(" ")}`, ...attributes }, ...children);

// Beside the graph, a circle goes where its members are: `centres` has that place by community.
function showMap({ drawn, links }, centres) {
  const circles = [...communities.values()].slice(0, drawn);
  if (!circles.length) return;
  $("#map .note").replaceChildren(
    drawn < communities.size ? `The ${drawn} largest communities. ` : "",
    "Area shows size, and line width shows shared members.",
  );
  const most = Math.max(...links.map(([, , shared]) => shared));
  const springs = links.map(([a, b, shared]) => [a, b, 0.1 + (0.6 * shared) / most]);
  const known = circles.map(({ id }) => centres.get(id));
  const points = known.every(Boolean)
    ? known.map(([x, y], a) => [x + spiral(a)[0] / 100, y + spiral(a)[1] / 100]) // no two alike
    : layOut(circles.map((_, a) => spiral(a)), springs, 1);
  const total = circles.reduce((sum, { size }) => sum + size, 0);
  let highlight;
  drawToFit($("#map .drawing"), (width) => {
    const box = boxFor(width);
    const area = box[0] * box[1] * Math.min(0.16, 0.03 * drawn); // that the circles cover
    const radii = circles.map(({ size }) => Math.max(4, Math.sqrt((area * size) / total / Math.PI)));
    const at = fitCircles(points, radii, box, 9, 80);
    const widest = Math.min(5, 40 / Math.sqrt(links.length));
    const lines = links.map(([a, b, shared]) => svg("path", {
      class: "link", d: `M${at[a]}L${at[b]}`, "stroke-width": 0.7 + widest * (shared / most),
    }));
    const marks = circles.map(({ id, size }, a) => {
      const [x, y] = at[a];
      const label = radii[a] > 3 + 3 * id.length ? [svg("text", { x, y }, id)] : [];
      const name = `Community ${id}: ${plural(size, "member")}`;
      return communityMark(id, name, svg("circle", { cx: x, cy: y, r: radii[a] }), label);
    });
    addKeys(marks);
    const drawing = canvas(box, { role: "group", "aria-label": "Map of communities" }, lines, marks);
    highlight = (chosen) => {
      const near = new Set();
      links.forEach(([a, b], link) => {
        const touches = chosen.has(circles[a].id) || chosen.has(circles[b].id);
        lines[link].classList.toggle("selected", touches && "community" in selection);
        if (touches && "community" in selection) near.add(a).add(b);
      });
      marks.forEach((mark, a) => mark.classList.toggle("near", near.has(a)));
      drawing.classList.toggle("narrowed", circles.some(({ id }) => chosen.has(id)));
    };
    highlight(selectedCommunities());
    return drawing;
  });
  watchers.push((chosen) => highlight(chosen));
}

function centresOf(sharesByNode, points) {
  const sums = new Map();
  sharesByNode.forEach((shares, a) => {
    for (const [id] of shares) {
      const [x, y, members] = sums.get(id) ?? [0, 0, 0];
      sums.set(id, [x + points[a][0], y + points[a][1], members + 1]);
    }
  });
  return new Map([...sums].map(([id, [x, y, members]]) => [id, [x / members, y / members]]));
}

const mainCommunities = (sharesByNode) => sharesByNode.map((shares) => shares[0]?.[0]);

function degreesOf({ nodes, edges }) {
  const degrees = nodes.map(() => 0);
  for (const end of edges.flat()) degrees[end]++;
  return degrees;
}

function layOutGraph({ nodes, edges }, sharesByNode) {
  const main = mainCommunities(sharesByNode);
  const homes = new Map([...new Set(main)].map((id, place) => [id, spiral(place)]));
  const degrees = degreesOf({ nodes, edges });
  // Edges within a community pull harder, and those of hubs less, or all would be one knot.
  const springs = edges.map(([a, b]) =>
    [a, b, (main[a] === main[b] ? 3 : 0.25) / Math.min(degrees[a], degrees[b])]);
  const room = Math.sqrt(nodes.length / homes.size);
  const starts = main.map((id, a) => homes.get(id).map((value, axis) => room * value + spiral(a)[axis] / 20));
  return layOut(starts, springs, 1);
}

// Return the centre of each community.
function showGraph({ nodes, edges }, points, sharesByNode) {
  const main = mainCommunities(sharesByNode);
  const degrees = degreesOf({ nodes, edges });
  const meanDegree = (2 * edges.length) / nodes.length || 1;
  let highlight;
  drawToFit($("#graph .drawing"), (width) => {
    const box = boxFor(width);
    const usual = Math.min(7, 0.2 * Math.sqrt((box[0] * box[1]) / nodes.length));
    const radii = degrees.map((degree) => usual * Math.min(2, 0.6 + 0.4 * Math.sqrt(degree / meanDegree)));
    const at = fitCircles(points, radii, box, 0.5, 6);
    const path = (some) => some.map(([a, b]) => `M${at[a]}L${at[b]}`).join("");
    const thin = { "stroke-width": Math.min(1, (2 * width) / edges.length + 0.04) };
    const lit = svg("path", { class: "link selected", ...thin });
    const dots = nodes.map((id, a) => svg("circle", {
      class: sharesByNode[a].length > 1 ? "mark several" : "mark", style: colour(main[a]),
      cx: at[a][0], cy: at[a][1], r: radii[a], "stroke-width": usual / 4, onclick: () => selectNode(id),
    }, svg("title", {}, shown(id))));
    const all = svg("path", { class: "link", d: path(edges), ...thin });
    const drawing = canvas(box, { role: "img", "aria-label": "The graph" }, all, lit, dots);
    highlight = (chosen) => {
      const inside = sharesByNode.map((shares) => shares.some(([id]) => chosen.has(id)));
      const own = nodes.indexOf(selection.node);
      dots.forEach((dot, a) => {
        dot.classList.toggle("selected", inside[a] || a === own);
        dot.classList.toggle("chosen", a === own);
      });
      const wanted = ([a, b]) => (own < 0 ? inside[a] && inside[b] : a === own || b === own);
      lit.setAttribute("stroke-width", own < 0 ? thin["stroke-width"] : 1);
      lit.setAttribute("d", path(edges.filter(wanted)));
      drawing.classList.toggle("narrowed", own >= 0 || inside.includes(true));
    };
    highlight(selectedCommunities());
    return drawing;
  });
  watchers.push((chosen) => highlight(chosen));
  return centresOf(sharesByNode, points);
}
