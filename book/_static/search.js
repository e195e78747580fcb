// How the results of Sphinx's search are shown and opened. What it finds is decided in book/_ext/search.py.

// The excerpt under a result has to be fetched, which a browser refuses to a page that was opened from a file.
if (location.protocol === "file:") DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = false;

// An excerpt quotes the prose of its page, and not its code, its toggles or its list of contents.
addEventListener("DOMContentLoaded", () => {
  Search.htmlToText = (html, anchor) => {
    const article = new DOMParser().parseFromString(html, "text/html").querySelector("article");
    for (const node of article.querySelectorAll("h1, pre, summary, script, style, .headerlink, .toctree-wrapper")) node.remove();
    // The anchor of an equation or a verdict holds no text.
    const section = anchor && article.querySelector(`[id="${CSS.escape(anchor.slice(1))}"]`);
    return section?.textContent || article.textContent;
  };
});

// A result that names no section would open at the top of its page. So its link takes along the words that were sought,
addEventListener("click", ({ target }) => {
  const link = target.closest?.("#search-results a");
  if (link && !link.hash) link.search = new URLSearchParams({ sought: localStorage.sphinx_highlight_terms });
});

// and the page goes to the first passage that has the most of them. After Back or a reload, it stays where it was.
addEventListener("load", () => {
  const sought = new URLSearchParams(location.search).get("sought");
  if (!sought || location.hash || performance.getEntriesByType("navigation")[0].type !== "navigate") return;
  const passages = [...document.querySelectorAll("article :is(h1, h2, h3, p, pre):not(.cell_input *, details *)")];
  const counts = passages.map((passage) => {
    const words = splitQuery(passage.textContent.toLowerCase());
    return sought.split(" ").filter((start) => words.some((word) => word.startsWith(start))).length;
  });
  passages[counts.indexOf(Math.max(...counts))].scrollIntoView({ block: "center", behavior: "instant" });
});
