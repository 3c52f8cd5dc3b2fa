// The alarm list's own controls.

document.addEventListener("change", ({ target }) => {
  if (target.matches("#filter select")) target.form.requestSubmit();
});

// It captures, so that the boxes are right before the page counts them.
document.addEventListener("change", ({ target }) => {
  const matching = document.getElementById("choose-matching");
  if (target === matching) {
    for (const box of document.querySelectorAll("[name=ids]")) box.checked = matching.checked;
  } else if (target.matches("[name=ids], #choose-all")) {
    matching.checked = false;
  }
}, true);
