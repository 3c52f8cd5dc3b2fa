// Names a map's stations. Which names fit depends on the screen and the zoom, so the browser
// chooses: the most suspect first, each on a side of its dot where it covers nothing.

const DOTS = 1; // the traces, as in maps.py
const NAMES = 3;
const SUSPECT = 0.5;
// Among more dots than this, names would hide the map, so only a few suspects get one.
const CROWD = 150;
const NAMED_IN_A_CROWD = 8;
const HEIGHT = 13; // pixels, as is the gap
const GAP = 11;
const ruler = document.createElement("canvas").getContext("2d");

const overlap = (a, b) => a.x < b.x + b.w && b.x < a.x + a.w && a.y < b.y + b.h && b.y < a.y + a.h;

function sides({ x, y }, w) {
  const h = HEIGHT;
  return [
    { side: "middle right", x: x + GAP, y: y - h / 2, w, h },
    { side: "middle left", x: x - GAP - w, y: y - h / 2, w, h },
    { side: "bottom center", x: x - w / 2, y: y + GAP, w, h },
    { side: "top center", x: x - w / 2, y: y - GAP - h, w, h },
  ];
}

export function nameStations(plot) {
  const { xaxis, yaxis, font } = plot._fullLayout;
  const inView = ({ x, y, w = 0, h = 0 }) =>
    x >= 0 && y >= 0 && x + w <= xaxis._length && y + h <= yaxis._length;
  const trace = plot.data[DOTS];
  const dots = trace.meta
    .map((name, i) => ({ i, name, x: xaxis.d2p(trace.x[i]), y: yaxis.d2p(trace.y[i]) }))
    .filter(inView)
    .reverse();
  const suspect = (dot) => trace.marker.color[dot.i] > SUSPECT;
  const boxes = (some) => some.map(({ x, y }) => ({ x: x - 5, y: y - 5, w: 10, h: 10 }));
  const crowded = dots.length > CROWD;
  const [everyDot, suspectDots] = [boxes(dots), boxes(dots.filter(suspect))];
  ruler.font = `${plot.data[NAMES].textfont.size}px ${font.family}`;

  const named = [];
  for (const dot of crowded ? dots.filter(suspect) : dots) {
    if (crowded && named.length === NAMED_IN_A_CROWD) break;
    const free = sides(dot, ruler.measureText(dot.name).width + 4).filter(
      (box) => inView(box) && !named.some((other) => overlap(box, other)),
    );
    const clearOf = (others) => free.find((box) => !others.some((other) => overlap(box, other)));
    let box = clearOf(everyDot);
    // A suspect's name may cover healthy stations, and the first suspect's may cover any.
    if (!box && suspect(dot)) box = clearOf(suspectDots) ?? (dot === dots[0] && free[0]);
    if (box) named.unshift({ ...box, i: dot.i });
  }
  const of = (values) => [named.map(({ i }) => values[i])];
  const textposition = [named.map(({ side }) => side)];
  Plotly.restyle(plot, { x: of(trace.x), y: of(trace.y), text: of(trace.meta), textposition }, NAMES);
}
