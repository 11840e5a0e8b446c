// Sorts the table of countries, opens one at a time, and chooses its date.
"use strict";

const MOST_PRINTED = 12; // of more countries, only the open one is printed
const countries = [...document.querySelectorAll(".country")];
const rows = [...document.querySelectorAll(".headline tbody tr")];
const picker = document.querySelector("nav select");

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

function offerDates(country) {
  const chooser = country.querySelector(".chooser:not(.ready)");
  if (!chooser) return;
  chooser.classList.add("ready");
  const dates = [...new Set(chartsIn(country).flat().flatMap((subplot) => subplot.dates ?? []))].sort();
  const [field, slider] = chooser.querySelectorAll("input");
  Object.assign(field, { min: dates[0], max: dates.at(-1), value: dates.at(-1) });
  Object.assign(slider, { max: dates.length - 1, value: dates.length - 1 });

  function choose(date) {
    country.dataset.date = date;
    slider.value = dates.findLastIndex((each) => each <= date);
    if (field.value !== date) field.value = date;
    country.querySelectorAll("figure.drawn").forEach((figure) => draw(figure, true));
  }
  field.addEventListener("change", () => field.value && choose(field.value));
  slider.addEventListener("input", () => choose(dates[slider.value]));
  country.addEventListener("choose", ({ detail }) => choose(detail));
}

function openCountry(country) {
  countries.forEach((each, n) => {
    each.hidden = each !== country;
    rows[n].ariaCurrent = picker && each === country ? "true" : null;
  });
  if (picker) picker.value = country.id;
  offerDates(country);
  refit();
}

function follow() {
  const country = countries.find((each) => `#${each.id}` === location.hash);
  if (country) {
    openCountry(country);
    country.scrollIntoView();
  }
}

function goTo(id) {
  location.hash = id;
  follow(); // the address may have been that already
}

if (countries.length) {
  document.querySelectorAll(".headline button").forEach((button) => {
    button.parentElement.addEventListener("click", () => sortBy(button.parentElement));
  });
  rows.forEach((row, n) => row.addEventListener("click", () => goTo(countries[n].id)));
  picker?.addEventListener("change", () => goTo(picker.value));
  addEventListener("hashchange", follow);
  openCountry(countries[0]);
  follow();
}

if (picker && countries.length <= MOST_PRINTED) {
  addEventListener("beforeprint", () => {
    countries.forEach((each) => (each.hidden = false));
    drawAllShown();
  });
  addEventListener("afterprint", () => openCountry(document.getElementById(picker.value)));
}
