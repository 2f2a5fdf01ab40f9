"use strict";
// Asks `bpbopt watch` for news, and changes only what differs, so that the reader keeps their place.

const SECONDS_BETWEEN_QUESTIONS = 1;

// Make the children of `old` like those of `fresh`. Plots and the table look after themselves.
function merge(old, fresh) {
  let next = old.firstChild;
  for (const wanted of [...fresh.childNodes]) {
    const kept = wanted.id ? [...old.children].find((each) => each.id === wanted.id) : next;
    if (!kept || kept.nodeName !== wanted.nodeName || kept.id !== wanted.id || !isAlike(kept, wanted)) {
      old.insertBefore(wanted, next);
      continue;
    }
    while (next !== kept) next = removed(next);
    next = kept.nextSibling;
    if (kept.nodeType !== Node.ELEMENT_NODE) {
      if (kept.nodeValue !== wanted.nodeValue) kept.nodeValue = wanted.nodeValue;
    } else if (!kept.matches("[data-plot], [data-own]")) {
      for (const { name, value } of wanted.attributes) kept.setAttribute(name, value);
      merge(kept, wanted);
    }
  }
  while (next) next = removed(next);
}

function isAlike(old, fresh) {
  return Boolean(old.id) || old.className === fresh.className;
}

// Remove a node, and return the one after it.
function removed(node) {
  const next = node.nextSibling;
  if (node.querySelectorAll) {
    for (const plot of [node, ...node.querySelectorAll("[data-plot]")]) {
      if (plot.drawnFrom) Plotly.purge(plot);
    }
  }
  node.remove();
  return next;
}

// The markup comes from our own templates, which have escaped all of the user's text.
function mergeMarkup(target, markup) {
  merge(target, element("template", { innerHTML: markup }).content);
}

async function askForNews() {
  const main = document.querySelector("main");
  const trouble = document.getElementById("trouble");
  let news;
  try {
    news = await (await fetch(`data?version=${main.dataset.version}`)).json();
  } catch {
    trouble.textContent = "bpbopt watch does not answer, so this page is no longer current.";
    return;
  }
  trouble.textContent = news.trouble ?? "";
  const data = news.data && (await unpacked(news.data));
  if (data) mergeMarkup(main, news.html);
  for (const [id, markup] of Object.entries(news.progressHtml)) mergeMarkup(document.getElementById(id), markup);
  if (data) await show(data);
  main.dataset.version = news.version;
}

firstShowing.then(async () => {
  for (;;) {
    if (!document.hidden) await askForNews();
    await new Promise((resolve) => setTimeout(resolve, 1000 * SECONDS_BETWEEN_QUESTIONS));
  }
});
