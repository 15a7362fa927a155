"use strict";
// Users' text reaches the page only through textContent, never as markup.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const cellText = (column, row) => column.labels[column.codes[row]];
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

function cellValue(column, row) {
  const text = cellText(column, row);
  return text.startsWith("<") ? 0 : Number(text.replaceAll(",", ""));
}

function element(tag, text = "", className = "") {
  const made = document.createElement(tag);
  made.textContent = text;
  if (className) made.className = className;
  return made;
}

document.documentElement.classList.add("scripted");
