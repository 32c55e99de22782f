// The places on one canvas. An object of Leaflet's for each would be too slow for a county.

const NO_FIGURE = "#c3c8cd";
const MARGIN = 0.25;  // Of the view, drawn beyond each edge so that a drag shows no gap.

class Places {
  constructor({ count, dots, rings }) {
    this.count = count;
    this.world = dots.world;
    this.firstRing = new Int32Array(count + 1);
    const edges = () => new Float64Array(count);
    [this.left, this.top, this.right, this.bottom] = [edges(), edges(), edges(), edges()];
    if (rings) this.indexRings(rings);
    const placed = [], size = edges();
    for (let place = 0; place < count; place++) {
      if (this.isDot(place)) {
        const x = dots.home[0] + dots.x[place], y = dots.home[1] + dots.y[place], radius = dots.radius[place];
        this.setBox(place, x - radius, y - radius, x + radius, y + radius);
      } else {
        this.boxRings(place);
        size[place] = (this.right[place] - this.left[place]) * (this.bottom[place] - this.top[place]);
      }
      if (this.isPlaced(place)) placed.push(place);
    }
    // The largest first, so that none hides a parcel within it.
    this.order = Int32Array.from(rings ? placed.sort((a, b) => size[b] - size[a]) : placed);
    this.leastRadius = count < 500 ? 6 : count < 10000 ? 2 : count < 50000 ? 1.5 : 0.8;
  }

  indexRings({ place, corners, x, y, unit }) {
    for (const owner of accumulate(place)) this.firstRing[owner + 1]++;
    accumulate(this.firstRing);
    this.firstCorner = new Int32Array(corners.length + 1);
    this.firstCorner.set(accumulate(corners), 1);
    [this.x, this.y] = [accumulate(x, unit), accumulate(y, unit)];
  }

  boxRings(place) {
    let left = Infinity, top = Infinity, right = -Infinity, bottom = -Infinity;
    const end = this.firstCorner[this.firstRing[place + 1]];
    for (let at = this.firstCorner[this.firstRing[place]]; at < end; at++) {
      left = Math.min(left, this.x[at]);
      right = Math.max(right, this.x[at]);
      top = Math.min(top, this.y[at]);
      bottom = Math.max(bottom, this.y[at]);
    }
    this.setBox(place, left, top, right, bottom);
  }

  setBox(place, left, top, right, bottom) {
    this.left[place] = left;
    this.top[place] = top;
    this.right[place] = right;
    this.bottom[place] = bottom;
  }

  box(place) { return [this.left[place], this.top[place], this.right[place], this.bottom[place]]; }
  isDot(place) { return this.firstRing[place] === this.firstRing[place + 1]; }
  isPlaced(place) { return Number.isFinite(this.left[place]); }

  // Of a dot, in pixels. `scale` is the pixels in a unit of the plane.
  radius(place, scale) {
    return Math.min(Math.max(((this.right[place] - this.left[place]) / 2) * scale, this.leastRadius), 16);
  }

  trace(context, place, { left, top, scale }) {
    context.beginPath();
    if (this.isDot(place)) {
      const x = (this.left[place] + this.right[place]) / 2, y = (this.top[place] + this.bottom[place]) / 2;
      context.arc((x - left) * scale, (y - top) * scale, this.radius(place, scale), 0, 2 * Math.PI);
    }
    for (let ring = this.firstRing[place]; ring < this.firstRing[place + 1]; ring++) {
      const start = this.firstCorner[ring];
      context.moveTo((this.x[start] - left) * scale, (this.y[start] - top) * scale);
      for (let at = start + 1; at < this.firstCorner[ring + 1]; at++) {
        context.lineTo((this.x[at] - left) * scale, (this.y[at] - top) * scale);
      }
      context.closePath();
    }
  }

  // By winding number: holes run the other way round.
  contains(place, x, y) {
    let winding = 0;
    for (let ring = this.firstRing[place]; ring < this.firstRing[place + 1]; ring++) {
      const end = this.firstCorner[ring + 1];
      for (let at = this.firstCorner[ring], last = end - 1; at < end; last = at++) {
        if (this.y[at] > y === this.y[last] > y) continue;
        const along = (y - this.y[at]) / (this.y[last] - this.y[at]);
        if (x < this.x[at] + along * (this.x[last] - this.x[at])) winding += this.y[at] > y ? 1 : -1;
      }
    }
    return winding !== 0;
  }

  // The places at a point, topmost first. A dot or a tiny shape may be missed by `reach` pixels.
  at({ x, y }, scale, reach) {
    const slack = (16 + reach) / scale, within = [];
    let nearest = [], least = Infinity, isOnDot = false;
    for (const place of this.order) {
      if (x < this.left[place] - slack || x > this.right[place] + slack) continue;
      if (y < this.top[place] - slack || y > this.bottom[place] + slack) continue;
      const [left, top, right, bottom] = this.box(place), isDot = this.isDot(place);
      if (this.contains(place, x, y)) within.unshift(place);
      if (!isDot && Math.max(right - left, bottom - top) * scale > 2 * reach) continue;
      const distance = Math.hypot((left + right) / 2 - x, (top + bottom) / 2 - y) * scale;
      const radius = isDot ? this.radius(place, scale) : 0;
      if (distance > radius + reach || distance > least) continue;
      if (distance < least) [nearest, least, isOnDot] = [[], distance, distance <= radius];
      nearest.unshift(place);
    }
    return isOnDot || !within.length ? [...nearest, ...within] : within;
  }
}

// A canvas that Leaflet moves and scales with the map, and that is painted afresh when it rests.
class Sheet {
  constructor(map, places, paint) {
    Object.assign(this, { map, places, paint, canvas: document.createElement("canvas") });
    this.overlay = L.svgOverlay(this.canvas, map.getBounds()).addTo(map);
    map.on("moveend", () => this.refresh());
  }

  refresh() {
    this.frame ||= requestAnimationFrame(() => {
      this.frame = 0;
      this.repaint();
    });
  }

  repaint() {
    const { map, canvas } = this, seen = map.getPixelBounds(), margin = map.getSize().multiplyBy(MARGIN).round();
    const from = seen.min.subtract(margin), to = seen.max.add(margin), size = to.subtract(from);
    // Phones refuse a canvas of over 16 million pixels.
    const density = Math.min(devicePixelRatio, 2, Math.sqrt(16e6 / (size.x * size.y)));
    [canvas.width, canvas.height] = [size.x * density, size.y * density];
    this.overlay.setBounds(L.latLngBounds(map.unproject(from), map.unproject(to)));
    const context = canvas.getContext("2d"), scale = scaleOf(map, this.places);
    context.scale(density, density);
    context.lineJoin = "round";
    const [left, top, right, bottom] = [from.x, from.y, to.x, to.y].map((pixels) => pixels / scale);
    this.paint(context, { left, top, right, bottom, scale });
  }
}

function scaleOf(map, places) {
  return (256 * 2 ** map.getZoom()) / places.world;
}

function paintPlaces(context, view, places, { classes, colours }) {
  const { scale } = view, fills = [NO_FIGURE, ...colours];
  let current = -1;
  context.strokeStyle = "#ffffffcc";
  for (const place of places.order) {
    const left = places.left[place], top = places.top[place], right = places.right[place], bottom = places.bottom[place];
    if (right < view.left || left > view.right || bottom < view.top || top > view.bottom) continue;
    if (classes[place] !== current) context.fillStyle = fills[(current = classes[place])];
    const isDot = places.isDot(place), across = isDot ? 2 * places.radius(place, scale) : 0;
    const width = across || (right - left) * scale, height = across || (bottom - top) * scale;
    if (Math.max(width, height) < (isDot ? 2.5 : 4)) {  // Too small for its outline to show.
      const x = ((left + right) / 2 - view.left) * scale, y = ((top + bottom) / 2 - view.top) * scale;
      const w = Math.max(width, 1), h = Math.max(height, 1);
      context.fillRect(x - w / 2, y - h / 2, w, h);
      continue;
    }
    places.trace(context, place, view);
    context.fill();
    if (Math.min(width, height) > 8) {
      context.lineWidth = Math.min(Math.min(width, height) / 24, 1.2);
      context.stroke();
    }
  }
}

function paintChoice(context, view, places, place) {
  places.trace(context, place, view);
  for (const [colour, width] of [["white", 7], ["#1f2933", 3]]) {
    context.strokeStyle = colour;
    context.lineWidth = width;
    context.stroke();
  }
}
