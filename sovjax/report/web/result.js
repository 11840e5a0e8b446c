// Sorts the table of countries, opens one at a time, chooses its date, and overlays several.
"use strict";

const MOST_PRINTED = 12; // of more countries, only the open one is printed
const TYPING_PAUSE = 1200; // milliseconds after which a typed date counts as finished
const countries = [...document.querySelectorAll(".country")];
const rows = [...document.querySelectorAll(".headline tbody tr")];
const picker = document.querySelector("nav select");
let chosenDate = null; // it follows the reader from country to country

function sortBy(heading) {
  const column = heading.cellIndex;
  const first = column === 0 ? "ascending" : "descending";
  const order = heading.ariaSort === first ? (column === 0 ? "descending" : "ascending") : first;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", order);
  const sign = order === "ascending" ? 1 : -1;
  const compare = (a, b) => {
    if (column === 0) return sign * a.textContent.localeCompare(b.textContent, undefined, { numeric: true });
    // An empty cell goes last either way.
    return !a.dataset.key - !b.dataset.key || sign * (a.dataset.key - b.dataset.key) || 0;
  };
  rows[0].parentElement.append(...[...rows].sort((a, b) => compare(a.cells[column], b.cells[column])));
}

// All of a country's curves have the same dates.
const datesOf = (country) => chartsIn(country).flat().find((subplot) => subplot.dates).dates;

// Put the field, the slider and the curves on the country's last date up to the chosen one.
function showDate(country) {
  const chooser = country.querySelector(".chooser");
  if (!chooser) return;
  const dates = datesOf(country);
  const place = Math.max(dates.findLastIndex((each) => each <= (chosenDate ?? "9999")), 0);
  const date = dates[place];
  const [field, slider] = chooser.querySelectorAll("input");
  if (!field.min) Object.assign(field, { min: dates[0], max: dates.at(-1) });
  if (field.value !== date) field.value = date;
  Object.assign(slider, { max: dates.length - 1, value: place, ariaValueText: date });
  chooser.querySelector("output").textContent =
    chosenDate && chosenDate !== date ? `This page has no curves of ${chosenDate} for ${country.dataset.name}, so it shows ${date}.` : "";
  country.dataset.date = date;
  country.querySelectorAll("figure.drawn").forEach((figure) => draw(figure, true));
}

function offerDates(country) {
  const chooser = country.querySelector(".chooser");
  if (!chooser) return;
  const [field, slider] = chooser.querySelectorAll("input");
  let isTyping = false;
  let pause;

  function choose(date) {
    clearTimeout(pause);
    if (date) chosenDate = date;
    showDate(country);
  }
  const finish = () => field.value !== country.dataset.date && choose(field.value);

  field.addEventListener("pointerdown", () => (isTyping = false));
  field.addEventListener("keydown", ({ key }) => (key === "Enter" ? finish() : (isTyping = true)));
  field.addEventListener("blur", () => {
    isTyping = false;
    finish();
  });
  // Each keystroke makes another date, and to correct one at once would spoil the typing.
  field.addEventListener("change", () => {
    clearTimeout(pause);
    if (!isTyping || datesOf(country).includes(field.value)) choose(field.value);
    else if (field.value >= "1000") pause = setTimeout(finish, TYPING_PAUSE);
  });
  slider.addEventListener("input", () => choose(datesOf(country)[slider.value]));
  country.addEventListener("choose", ({ detail }) => choose(detail));
}

function openCountry(country) {
  countries.forEach((each, n) => {
    each.hidden = each !== country;
    rows[n].ariaCurrent = picker && each === country ? "true" : null;
  });
  if (picker) picker.value = country.id;
  showDate(country);
  refit();
}

// Open the country that the address names. A link to one that is absent must not pass for another.
function follow() {
  const country = countries.find((each) => `#${each.id}` === location.hash);
  const notice = document.querySelector(".absent");
  notice.hidden = Boolean(country) || !location.hash.startsWith("#country-");
  if (!notice.hidden) notice.scrollIntoView();
  if (!country) return;
  openCountry(country);
  country.scrollIntoView();
  country.focus({ preventScroll: true });
}

function goTo(id) {
  location.hash = id;
  follow(); // the address may have been that already
}

function offerOverlay(overlay) {
  const boxes = [...overlay.querySelectorAll("[type=checkbox]")];
  // A country keeps its place, and so its colour, while others come and go.
  const places = (overlay.lines = boxes.filter((box) => box.checked).map((box) => box.value));
  const redraw = () => draw(overlay.querySelector("figure"));
  overlay.addEventListener("change", ({ target }) => {
    if (!target.checked) places[places.indexOf(target.value)] = null;
    else places[places.includes(null) ? places.indexOf(null) : places.length] = target.value;
    redraw();
  });
  overlay.querySelector("button").addEventListener("click", () => {
    boxes.forEach((box) => (box.checked = false));
    places.length = 0;
    redraw();
  });
}

document.querySelectorAll(".overlay").forEach(offerOverlay);

if (countries.length) {
  document.querySelectorAll(".headline button").forEach((button) => {
    button.parentElement.addEventListener("click", () => sortBy(button.parentElement));
  });
  rows.forEach((row, n) => row.addEventListener("click", () => goTo(countries[n].id)));
  // This does not follow a link, which would take the focus from a reader who steps through the list.
  picker?.addEventListener("change", () => {
    const country = document.getElementById(picker.value);
    history.replaceState(null, "", `#${country.id}`);
    openCountry(country);
    country.scrollIntoView();
  });
  countries.forEach(offerDates);
  addEventListener("hashchange", follow);
  openCountry(countries[0]);
  follow();
}

if (picker && countries.length <= MOST_PRINTED) {
  addEventListener("beforeprint", () => {
    for (const country of countries) {
      country.hidden = false;
      showDate(country);
    }
    drawAllShown();
  });
  addEventListener("afterprint", () => openCountry(document.getElementById(picker.value)));
}
