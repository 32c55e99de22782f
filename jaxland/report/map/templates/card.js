// What is told of one place.

const MOST_OTHERS = 30;

function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

function numberOf({ noun, texts }, place) {
  return texts.id?.[place] ? `${capitalised(noun)} ${texts.id[place]}` : "";
}

function nameOf(data, place) {
  return data.texts.address?.[place] || numberOf(data, place) || `This ${data.noun}`;
}

function signed(change) {
  return (change > 0 ? "+" : "") + FORMATS.cents(change);
}

function intervalOf({ kind, ends }, place, level) {
  const [lower, upper] = ends.map((end) => end[place]);
  return lower < upper ? `${level} interval: ${FORMATS[kind](lower)} to ${FORMATS[kind](upper)}` : "";
}

// Where land values are estimates, so is the change, and its chance stands beside it.
function verdict({ before: bills, change: changes, chance: chances }, place) {
  const before = bills[place], change = changes[place], chance = chances[place];
  const odds = Number.isNaN(chance) ? "" : element("span", "chance", `Chance of paying more: ${FORMATS.chance(chance)}`);
  const way = change > 0 ? "more" : "less";
  if (change === 0) return element("p", "answer", element("strong", "", "The bill would not change"), odds);
  const size = Math.abs(change), share = before > 0 ? `${FORMATS.share(size / before)} ${way} than today` : "";
  const words = element("strong", "", `${FORMATS.cents(size)} ${way} a year`);
  return element("p", `answer ${way}`, odds ? "The best estimate is" : "The reform would mean", words, element("small", "", share), odds);
}

function billTable({ before, change, levies }, place) {
  const line = (className, name, today, difference) => {
    const cells = [FORMATS.cents(today), FORMATS.cents(today + difference), signed(difference)];
    return element("tr", className, element("th", "", name), ...cells.map((cell) => element("td", "", cell)));
  };
  const lines = [];
  if (levies) {
    const first = levies.counts.subarray(0, place).reduce((sum, count) => sum + count, 0);
    for (let at = first; at < first + levies.counts[place]; at++) {
      lines.push(line("", levies.names[levies.levy[at]], levies.before[at], levies.change[at]));
    }
  }
  lines.push(line("total", lines.length ? "Total" : "Yearly bill", before[place], change[place]));
  const headings = [levies ? "Levy" : "", "Today", "After", "Change"].map((text) => element("th", "", text));
  return element("table", "bills", element("thead", "", element("tr", "", ...headings)), element("tbody", "", ...lines));
}

function figures(data, place) {
  const { bills, level } = data, parts = [];
  const facts = data.facts.filter(({ values }) => !Number.isNaN(values[place]));
  const shown = (fact) => FORMATS[fact.kind](fact.values[place]);
  const interval = (fact) => element("small", "", intervalOf(fact, place, level));
  if (bills?.unknown[place]) {
    const today = bills.before[place];
    const kept = Number.isNaN(today) ? "" : `Today's bill is ${FORMATS.cents(today)}.`;
    parts.push(element("p", "answer", element("strong", "", "The change is not estimated"), element("small", "", kept)));
  } else if (bills && !Number.isNaN(bills.before[place])) {
    parts.push(verdict(bills, place), billTable(bills, place));
  } else if (!bills && facts.length && facts[0] === data.facts[0]) {
    const first = facts.shift();
    parts.push(element("p", "answer", first.name, element("strong", "", shown(first)), interval(first)));
  } else {
    parts.push(element("p", "answer", bills ? "No bill" : "No value"));
  }
  const lines = facts.map((fact) => element("li", "", element("span", "", fact.name), element("span", "", shown(fact)), interval(fact)));
  return [...parts, lines.length && element("ul", "facts", ...lines)];
}

// `others` share its spot, as flats do. `choose` takes a place, or null to close the card.
function cardOf(data, place, others, choose) {
  const button = (className, text, target) => {
    const made = element("button", className, text);
    made.addEventListener("click", () => choose(target));
    return made;
  };
  const close = button("close", "×", null);
  close.setAttribute("aria-label", "Close");
  const name = nameOf(data, place), note = data.texts.note?.[place];
  const labels = data.labels.map(({ name, cells }) => cells[place] && `${name}: ${cells[place]}`);
  const about = [numberOf(data, place), ...labels].filter((text) => text && text !== name);
  const shared = others.slice(0, MOST_OTHERS).map((other) => button("", numberOf(data, other) || nameOf(data, other), other));
  const count = element("small", "", `${FORMATS.count(others.length)} more at this spot: `);
  return [
    close,
    element("h2", "", name),
    element("p", "labels", about.join(" · ")),
    ...figures(data, place),
    note && element("p", "note", `Note: ${note}.`),
    data.dots && Number.isNaN(data.dots.x[place]) && element("p", "note", "It has no coordinates, so it is not on the map."),
    others.length && element("p", "others", count, ...shared),
  ].filter(Boolean);
}
