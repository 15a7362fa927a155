// What all maps of areas share: painting, pointing, and one zoom.
const letterOf = (painting, row) => painting.letters.charCodeAt(row) - "A".charCodeAt(0);

// A group has one path for each fill.
function paintAreas(group, paths, classOf) {
  const joined = Array.from(group.children, () => "");
  paths.forEach((path, area) => { joined[classOf(area)] += path; });
  [...group.children].forEach((path, index) => {
    if (path.getAttribute("fill") !== "none") path.setAttribute("d", joined[index]);
  });
}

function rowFacts(columns, row, caution) {
  const text = (key) => cellText(columns[key], row);
  const facts = element("dl");
  const add = (key, prefix) => {
    if (!columns[key] || (key !== "observed" && columns[key].codes[row] >= columns[key].n_values)) return;
    const limits = prefix === undefined || !columns[prefix + "lower"] ? "" : ` (${text(prefix + "lower")} to ${text(prefix + "upper")})`;
    facts.append(element("dt", columns[key].title), element("dd", text(key) + limits));
  };
  add("mean", "");
  add("p_exceed");
  add("quantile_median", "quantile_");
  for (const key of ["observed", "observed_se", "expected", "smr"]) add(key);
  for (const key of ["rate", "probability", "predicted"]) add(key, `${key}_`);
  return [facts, element("small", caution || (columns.lower ? "95% intervals in brackets" : ""))];
}

// Brings to life every map in `root`. `describe` gives what the tip says of an area in a frame.
function viewMaps(root, { paths, boxes, size: [width, height], line }, { describe, onPoint, onPick }) {
  const tip = byId("tip"), frames = [...root.querySelectorAll(".map")];
  const pen = document.createElement("canvas").getContext("2d");
  const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
  const MOST_ZOOM = 64, PATTERN_PIXELS = 5, DRAG_PIXELS = 4;
  const STEPS = { ArrowLeft: [-0.2, 0], ArrowRight: [0.2, 0], ArrowUp: [0, -0.2], ArrowDown: [0, 0.2] };
  const FACTORS = { "+": 2, "=": 2, "-": 0.5 };
  let view = { x: 0, y: 0, zoom: 1 }, pointed = -1, pointedIn;

  const toMap = (frame) => frame.firstElementChild.getScreenCTM().inverse();
  const placeOf = (frame, x, y) => new DOMPoint(x, y).matrixTransform(toMap(frame));

  const areaAt = ({ x, y }) => {
    const size = (area) => (boxes[area][2] - boxes[area][0]) * (boxes[area][3] - boxes[area][1]);
    let found = -1;
    boxes.forEach(([left, top, right, bottom], area) => {
      const near = x >= left && x <= right && y >= top && y <= bottom;
      if (near && (found < 0 || size(area) < size(found)) && pen.isPointInPath(new Path2D(paths[area]), x, y)) found = area;
    });
    return found;
  };

  const point = (area, frame, x, y) => {
    if (area !== pointed || frame !== pointedIn) {
      [pointed, pointedIn] = [area, frame];
      for (const path of root.querySelectorAll(".pointed > path")) path.setAttribute("d", paths[area] ?? "");
      tip.hidden = area < 0;
      if (area >= 0) tip.replaceChildren(...describe(area, frame));
      onPoint?.(area);
    }
    if (area < 0) return;
    const { clientWidth, clientHeight } = document.documentElement;
    const top = y + 18 + tip.offsetHeight > clientHeight ? y - 18 - tip.offsetHeight : y + 18;
    tip.style.left = `${scrollX + clamp(x + 14, 4, clientWidth - tip.offsetWidth - 4)}px`;
    tip.style.top = `${scrollY + top}px`;
  };

  const look = (x, y, zoom) => {
    view = { x: clamp(x, 0, width - width / zoom), y: clamp(y, 0, height - height / zoom), zoom };
    for (const svg of root.querySelectorAll(".map svg")) {
      svg.setAttribute("viewBox", [view.x, view.y, width / zoom, height / zoom].join(" "));
    }
    const inView = frames.find((frame) => frame.offsetParent);
    for (const pattern of inView ? byId("map-patterns").children : []) {
      for (const side of ["width", "height"]) pattern.setAttribute(side, PATTERN_PIXELS * toMap(inView).a);
    }
    root.style.setProperty("--line", `${Math.min(0.6, line * Math.sqrt(zoom))}px`);
    root.classList.toggle("zoomed", zoom > 1);
    byId("zoom-in").disabled = zoom >= MOST_ZOOM;
    byId("zoom-out").disabled = byId("zoom-reset").disabled = zoom <= 1;
    point(-1);
  };

  const zoomBy = (factor, about = { x: view.x + width / view.zoom / 2, y: view.y + height / view.zoom / 2 }) => {
    const zoom = clamp(view.zoom * factor, 1, MOST_ZOOM), shrink = view.zoom / zoom;
    look(about.x - (about.x - view.x) * shrink, about.y - (about.y - view.y) * shrink, zoom);
  };

  for (const frame of frames) {
    const pressed = new Map();
    const place = (event) => placeOf(frame, event.clientX, event.clientY);
    const pointAt = (event) => point(areaAt(place(event)), frame, event.clientX, event.clientY);
    const apart = (one, other) => Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY);
    let dragged = false;
    frame.onpointerdown = (event) => {
      if (event.button) return;
      dragged = pressed.size > 0;
      pressed.set(event.pointerId, event);
      frame.setPointerCapture(event.pointerId);
    };
    frame.onpointermove = (event) => {
      const before = pressed.get(event.pointerId);
      if (!before) return pointAt(event);
      if (!dragged && apart(before, event) < DRAG_PIXELS) return;
      dragged = true;
      const other = [...pressed.values()].find((each) => each !== before);
      const from = place(before), to = place(event);
      if (other) zoomBy(apart(event, other) / (apart(before, other) || 1), place(other));
      else look(view.x + from.x - to.x, view.y + from.y - to.y, view.zoom);
      pressed.set(event.pointerId, event);
    };
    frame.onpointerup = (event) => {
      if (!pressed.delete(event.pointerId) || dragged) return;
      pointAt(event);
      if (pointed >= 0) onPick?.(pointed);
    };
    frame.onpointercancel = (event) => pressed.delete(event.pointerId);
    frame.onpointerleave = (event) => event.pointerType === "mouse" && point(-1);
    frame.ondblclick = (event) => zoomBy(2, place(event));
    frame.onkeydown = (event) => {
      const step = STEPS[event.key], factor = FACTORS[event.key];
      if (event.ctrlKey || event.metaKey || event.altKey || !(factor || (step && view.zoom > 1))) return;
      event.preventDefault();
      if (factor) zoomBy(factor);
      else look(view.x + step[0] * width / view.zoom, view.y + step[1] * height / view.zoom, view.zoom);
    };
    // A plain wheel keeps scrolling the page. A pinch on a touchpad arrives with ctrlKey.
    frame.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      zoomBy(2 ** clamp(-event.deltaY / 100, -1, 1), place(event));
    }, { passive: false });
  }

  const zoomTo = (area) => {
    const [left, top, right, bottom] = boxes[area];
    const zoom = clamp(Math.min(width / (right - left), height / (bottom - top)) / 8, 1, MOST_ZOOM);
    look((left + right - width / zoom) / 2, (top + bottom - height / zoom) / 2, zoom);
  };

  const show = (area, frame) => {
    zoomTo(area);
    frame.scrollIntoView({ block: "center" });
    const { x, y } = new DOMPoint(...boxes[area].slice(2)).matrixTransform(toMap(frame).inverse());
    point(area, frame, x, y);
  };

  const refresh = () => look(view.x, view.y, view.zoom);

  document.addEventListener("pointerdown", (event) => event.target.closest(".map") || point(-1));
  document.addEventListener("keydown", (event) => event.key === "Escape" && point(-1));
  byId("zoom-in").onclick = () => zoomBy(2);
  byId("zoom-out").onclick = () => zoomBy(0.5);
  byId("zoom-reset").onclick = () => look(0, 0, 1);
  byId("enlarge").onclick = ({ target }) => {
    target.setAttribute("aria-pressed", root.classList.toggle("enlarged"));
    refresh();
  };
  refresh();
  return { show, zoomTo, refresh };
}
