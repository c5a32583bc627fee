// The form's helpers: the search among names, the examples, and the buttons that copy.
const form = document.getElementById("view");
const search = document.getElementById("search");
const wordsOf = (text) => text.toLowerCase().split(/[\s,;:]+/).filter(Boolean);

// A word of one or two letters must stand alone, so that "HET I" does not find HET II.
const isFound = (word, words) => words.some((each) => (word.length > 2 ? each.includes(word) : each === word));

function filter() {
  const sought = wordsOf(search.value);
  for (const group of form.querySelectorAll("fieldset")) {
    for (const label of group.querySelectorAll("label")) {
      const words = wordsOf(`${group.querySelector("legend").textContent} ${label.textContent}`);
      const begins = sought.length === 1 && label.control.value.toLowerCase().startsWith(sought[0]);
      label.hidden = !begins && !sought.every((word) => isFound(word, words));
    }
    group.hidden = !group.querySelector("label:not([hidden])");
  }
  const found = form.querySelectorAll("fieldset label:not([hidden])").length;
  document.getElementById("found").textContent = sought.length ? `${found || "none"} found` : "";
}

search?.addEventListener("input", filter);
search?.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
document.getElementById("picker")?.addEventListener("change", () => {
  const names = [...form.querySelectorAll("fieldset :checked")].map((box) => box.value);
  document.getElementById("picked").textContent = names.join(", ") || "none";
});

for (const button of form.querySelectorAll("[data-add]")) {
  button.addEventListener("click", () => {
    const field = form.elements[button.dataset.add];
    const items = [...field.value.split(";"), button.value].map((each) => each.trim()).filter(Boolean);
    field.value = [...new Set(items)].join("; ");
  });
}

for (const button of document.querySelectorAll("[data-copy]")) {
  button.addEventListener("click", async () => {
    const text = document.getElementById(button.dataset.copy);
    getSelection().selectAllChildren(text);
    // Plain HTTP from another machine has no clipboard, and the text stays selected.
    const copied = await navigator.clipboard?.writeText(text.textContent).then(() => true, () => false);
    button.textContent = copied ? "Copied" : "Selected";
    setTimeout(() => (button.textContent = "Copy"), 2000);
  });
}
