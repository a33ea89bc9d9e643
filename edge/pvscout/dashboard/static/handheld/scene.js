// Draws the picture and its outlines, on the grid of the thermal camera.

import { byId } from "../common.js";

function shape(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

const withHalo = (tag, kind, geometry) =>
  ["halo", kind].map((name) => shape(tag, { class: name, ...geometry }));

/** Moves each corner outwards, so that a bold outline does not hide the fault inside it. */
function widened(points, by) {
  const corners = [0, 2, 4, 6].map((at) => points.slice(at, at + 2));
  const centre = [0, 1].map((axis) => (corners[0][axis] + corners[2][axis]) / 2);
  return corners.flatMap(([x, y]) => {
    const step = by / (Math.hypot(x - centre[0], y - centre[1]) || 1);
    return [x + (x - centre[0]) * step, y + (y - centre[1]) * step];
  });
}

export async function drawScene(scene) {
  // Decoded first, so that the picture and its outlines change together.
  await Object.assign(new Image(), { src: scene.picture }).decode();
  const [width, height] = scene.size_wh;
  // Coordinates name the centres of pixels.
  byId("scene").setAttribute("viewBox", `-0.5 -0.5 ${width} ${height}`);
  for (const [name, value] of Object.entries({ href: scene.picture, x: -0.5, y: -0.5, width, height })) {
    byId("picture").setAttribute(name, value);
  }

  const shapes = [
    ...scene.modules.map((points) => shape("polygon", { class: "module", points })),
    ...scene.faulty.flatMap((points) => withHalo("polygon", "faulty", { points: widened(points, width / 100) })),
    ...scene.hotspots.map((points) => shape("polygon", { class: "hotspot", points })),
  ];
  if (scene.temperatures) {
    const arm = width / 50;
    const [x, y] = scene.temperatures.spot_xy;
    const [maxX, maxY] = scene.temperatures.max_xy;
    const cross = `M${x - 2 * arm} ${y}h${1.4 * arm}m${1.2 * arm} 0h${1.4 * arm}M${x} ${y - 2 * arm}v${1.4 * arm}m0 ${1.2 * arm}v${1.4 * arm}`;
    const arrow = `M${maxX} ${maxY - 0.8 * arm}l${-arm / 2} ${-arm}h${arm}z`;
    shapes.push(...withHalo("path", "spot", { d: cross }), ...withHalo("path", "max", { d: arrow }));
  }
  byId("shapes").replaceChildren(...shapes);
}

/** Returns where a tap fell, as shares of the picture's width and height; null beside it. */
export function tappedShare(event) {
  const box = byId("picture").getBoundingClientRect();
  const share = [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
  return share.every((value) => value >= 0 && value <= 1) ? share : null;
}
