// Joins the map, its key, the search and the card.

const byId = (id) => document.getElementById(id);
const MOST_ZOOM = 21;

class View {
  constructor(data, choose) {
    const places = (this.places = new Places(data));
    const map = (this.map = L.map("map", { zoomSnap: 0, maxZoom: MOST_ZOOM, attributionControl: false }));
    this.planeZoom = Math.log2(places.world / 256);
    this.chosen = null;
    const goHome = (animate) => map.fitBounds(this.bounds(data.dots.home), { padding: [14, 14], maxZoom: 18, animate });
    goHome(false);
    this.addControls(goHome, data.isMetric);
    this.sheet = new Sheet(map, places, (context, view) => paintPlaces(context, view, places, this.measure));
    this.marks = new Sheet(map, places, (context, view) => {
      if (this.chosen !== null) paintChoice(context, view, places, this.chosen);
    });
    if (data.baseMap) this.addBaseMap(data.baseMap);
    const blank = { classes: new Uint8Array(data.count), colours: [], ticks: [], about: "" };
    const recolour = () => this.colourBy(data.measures[byId("measure").selectedIndex] ?? blank);
    byId("measure").addEventListener("change", recolour);
    recolour();
    map.invalidateSize();  // On a phone, the key has just taken some of the map's room.
    goHome(false);

    const under = ({ latlng }, reach) => places.at(map.project(latlng, this.planeZoom), scaleOf(map, places), reach);
    map.on("click", (event) => {
      const found = under(event, 10);
      choose(found[0] ?? null, found);
    });
    map.on("mousemove", (event) => {
      const [place] = under(event, 3);
      byId("map").classList.toggle("pointing", place !== undefined);
      byId("map").title = place === undefined ? "" : nameOf(data, place);
    });
    new ResizeObserver(() => map.invalidateSize()).observe(byId("map"));
  }

  bounds([left, top, right, bottom]) {
    return L.latLngBounds([[left, top], [right, bottom]].map((point) => this.map.unproject(point, this.planeZoom)));
  }

  addControls(goHome, isMetric) {
    const button = element("button", "", "All"), home = L.control({ position: "topleft" });
    button.title = "Show the whole map";
    button.addEventListener("click", () => goHome());
    L.DomEvent.disableClickPropagation(button);
    home.onAdd = () => element("div", "leaflet-bar", button);
    home.addTo(this.map);
    L.control.scale({ metric: isMetric, imperial: !isMetric }).addTo(this.map);
    L.control.attribution({ prefix: "Leaflet" }).addTo(this.map);
  }

  addBaseMap({ url, credit }) {
    const tiles = L.tileLayer(url, { attribution: credit, maxNativeZoom: 19, maxZoom: MOST_ZOOM, opacity: 0.7 });
    const toggle = () => {
      const isOn = byId("base-map").checked;
      if (isOn) tiles.addTo(this.map);
      else tiles.remove();
      this.sheet.overlay.setOpacity(isOn ? 0.8 : 1);
    };
    byId("base-map").addEventListener("change", toggle);
    toggle();
  }

  colourBy(measure) {
    this.measure = measure;
    byId("swatches").replaceChildren(...measure.colours.map((colour) => {
      const swatch = element("span");
      swatch.style.background = colour;
      return swatch;
    }));
    byId("ticks").replaceChildren(...measure.ticks.map((tick) => element("span", "", tick)));
    byId("meaning").textContent = measure.about;
    byId("no-figure").hidden = !measure.classes.includes(0);
    this.sheet.refresh();
  }

  // A place that was searched for is brought close. One that was clicked is only kept in sight.
  mark(place, wasClicked) {
    const { map, places } = this;
    this.chosen = place !== null && places.isPlaced(place) ? place : null;
    map.invalidateSize();
    this.marks.refresh();
    if (this.chosen === null) return;
    const bounds = this.bounds(places.box(place)), centre = bounds.getCenter();
    if (!wasClicked) {
      const zoom = Math.max(map.getBoundsZoom(bounds.pad(8)), Math.min(map.getBoundsZoom(bounds.pad(1)), 16));
      const dotZoom = Math.max(map.getZoom(), this.planeZoom + Math.log2(22 / (places.right[place] - places.left[place])));
      map.setView(centre, Math.min(places.isDot(place) ? dotZoom : zoom, 19), { animate: false });
    } else if (!map.getBounds().intersects(bounds)) map.panTo(centre);
  }

  sharing(place) {
    const { places } = this, box = places.box(place);
    const isSame = (other) => places.left[other] === box[0] && places.box(other).every((edge, at) => edge === box[at]);
    return Array.from(places.order.filter(isSame));
  }
}

async function start() {
  const source = byId("data"), data = await unpack(JSON.parse(source.textContent));
  source.remove();
  const verb = matchMedia("(pointer: coarse)").matches ? "Tap" : "Click";
  byId("status").textContent = `${data.dots ? `${verb} any` : "Search for a"} ${data.noun} to see its figures.`;
  const view = data.dots && new View(data, choose);

  // `clicked` holds all the places under a click.
  function choose(place, clicked) {
    const isChosen = place !== null, here = clicked ?? (view && isChosen ? view.sharing(place) : []);
    const others = here.filter((other) => other !== place);
    byId("card").replaceChildren(...(isChosen ? cardOf(data, place, others, (next) => choose(next, here)) : []));
    byId("card").hidden = !isChosen;
    byId("welcome").hidden = isChosen;
    document.body.classList.toggle("chosen", isChosen);
    document.querySelector("main").scrollTop = 0;
    view?.mark(place, Boolean(clicked));
    try {
      history.replaceState(null, "", `#${encodeURIComponent(data.texts.id?.[place] ?? "")}`);
    } catch {}  // Some previews of files allow no address.
  }

  function follow() {
    const link = location.hash.slice(1);
    const place = link ? data.texts.id?.findIndex((id) => encodeURIComponent(id) === link) : -1;
    if (place >= 0) choose(place);
  }

  connectSearch(data, choose);
  addEventListener("hashchange", follow);
  addEventListener("keydown", ({ key }) => key === "Escape" && choose(null));
  follow();
}

start().catch((error) => {
  byId("status").textContent = "This browser could not draw the map. Try a newer one.";
  throw error;
});
