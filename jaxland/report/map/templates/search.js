// Finding places by identifier, address or a column that was asked for.

const MOST_MATCHES = 8;
const ABBREVIATIONS = new Map(Object.entries({
  street: "st", avenue: "ave", av: "ave", road: "rd", drive: "dr", lane: "ln", court: "ct", place: "pl",
  boulevard: "blvd", circle: "cir", terrace: "ter", highway: "hwy", parkway: "pkwy", square: "sq",
  north: "n", south: "s", east: "e", west: "w", apartment: "apt",
}));

function wordsOf(text) {
  return text.toLowerCase().normalize("NFD").replace(/[\p{M}'’]/gu, "").match(/[\p{L}\p{N}]+/gu) ?? [];
}

class Finder {
  constructor({ count, texts, labels, searched }) {
    const asked = labels.filter(({ name }) => searched.includes(name)).map(({ cells }) => cells);
    this.count = count;
    this.ids = texts.id ?? [];
    this.columns = [texts.address, ...asked, texts.id].filter(Boolean);
    this.bareIds = [];
    this.entries = [];
  }

  // Indexes up to `most` more places, and says whether any are left.
  index(most = Infinity) {
    const end = Math.min(this.count, this.entries.length + most);
    for (let place = this.entries.length; place < end; place++) {
      const words = wordsOf(this.columns.map((cells) => cells[place]).join(" "));
      // Both spellings are kept, so that half of a long word finds it too.
      const short = words.filter((word) => ABBREVIATIONS.has(word)).map((word) => ABBREVIATIONS.get(word));
      this.entries.push(` ${[...words, ...short].join(" ")} `);
      this.bareIds.push(wordsOf(this.ids[place] ?? "").join(""));
    }
    return end < this.count;
  }

  // The best matches, and how many there are in all.
  find(query) {
    this.index();
    const words = wordsOf(query), bare = words.join(""), exact = query.trim();
    const terms = words.map((word) => ({
      start: ` ${word}`,
      whole: ` ${ABBREVIATIONS.get(word) ?? word} `,
      // "stree" is on its way to "street", which the roll may write as "st".
      meant: [...ABBREVIATIONS].filter(([long]) => word.length > 2 && long.startsWith(word)).map(([, s]) => ` ${s} `),
    }));
    const ranks = Array.from({ length: 8 }, () => []);
    for (let place = 0; bare && place < this.count; place++) {
      const entry = this.entries[place], id = this.bareIds[place];
      const has = (text) => entry.includes(text);
      if (id === bare) ranks[this.ids[place] === exact ? 0 : 1].push(place);
      else if (terms.every(({ start, whole, meant }) => has(start) || has(whole) || meant.some(has))) {
        // First the house number itself, then whole words. The last word may be half typed.
        const missed = terms.filter(({ whole }) => !has(whole)).length;
        ranks[(entry.startsWith(` ${words[0]} `) ? 2 : 5) + Math.min(missed, 2)].push(place);
      } else if (id.startsWith(bare)) ranks[7].push(place);
    }
    const best = ranks.flatMap((rank) => rank.slice(0, MOST_MATCHES)).slice(0, MOST_MATCHES);
    return { best, total: ranks.reduce((sum, rank) => sum + rank.length, 0) };
  }
}

function connectSearch(data, choose) {
  const [form, input, list] = ["finder", "search", "matches"].map((id) => document.getElementById(id));
  const finder = new Finder(data), prepare = () => finder.index(5000) && setTimeout(prepare);
  let matches = [], active = 0;

  function open(isOpen) {
    list.hidden = !isOpen;
    input.setAttribute("aria-expanded", isOpen);
  }

  function activate(number) {
    active = number;
    list.querySelectorAll("[role=option]").forEach((item, at) => item.setAttribute("aria-selected", at === active));
    input.setAttribute("aria-activedescendant", `match-${active}`);
  }

  function pick(place) {
    input.blur();  // Which also puts a phone's keyboard away.
    choose(place);
  }

  function suggest() {
    const { best, total } = finder.find(input.value);
    matches = best;
    list.replaceChildren(...best.map((place, at) => {
      const name = nameOf(data, place);
      const others = finder.columns.map((cells) => cells[place]).filter((text) => text && !name.endsWith(text));
      const item = element("li", "", name, element("small", "", others.join(" · ")));
      item.id = `match-${at}`;
      item.setAttribute("role", "option");
      item.addEventListener("click", () => pick(place));
      return item;
    }));
    if (!total) list.append(element("li", "", "Nothing matches. Try fewer words."));
    if (total > best.length) list.append(element("li", "", `and ${FORMATS.count(total - best.length)} more`));
    activate(0);
    open(input.value.trim() !== "");
  }

  input.addEventListener("input", suggest);
  input.addEventListener("focus", () => (input.value ? suggest() : prepare()));
  input.addEventListener("blur", () => open(false));
  input.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step || !matches.length) return;
    event.preventDefault();
    activate((active + step + matches.length) % matches.length);
  });
  list.addEventListener("mousedown", (event) => event.preventDefault());  // Or the list would close first.
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    if (matches.length) pick(matches[active]);
  });
  input.disabled = false;
}
