// Shows the advice for the findings that the reader picks. answers.py has worked it all out.
// Names come from the user's case, so they reach the page only as text, never as markup.
"use strict";
{
  const part = (name) => document.getElementById(`answers-${name}`);
  const { phrases, past, lastYear, top, ...content } = JSON.parse(part("content").textContent);
  const stages = content.stages.map(([year, points, repairs, quiet, facts, excuse, question]) => (
    { year, points, repairs, quiet, facts, excuse, question }
  ));

  // Each pick has a stage that ends with an inspection, an outcome of it, and where that leads.
  const picks = [];

  function element(tag, ...children) {
    const made = document.createElement(tag);
    made.append(...children);
    return made;
  }

  function shape(tag, attributes) {
    const made = document.createElementNS(part("lines").namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    return made;
  }

  // The stage that the picks lead to, or else the reason why there is no answer.
  function reached() {
    const place = picks.at(-1)?.sequel ?? 0;
    if (place < 0) return { excuse: phrases[-1 - place] };
    const stage = stages[place];
    return stage.excuse === null ? { stage } : { excuse: phrases[stage.excuse] };
  }

  function ask(stage) {
    const [inspection, unit, outcomes, findings] = phrases[stage.question[0]];
    const year = stage.year + stage.points.length;
    const position = picks.length;
    const choices = outcomes.map((outcome, index) => {
      const button = Object.assign(element("input"), { type: "radio", name: `year-${year}` });
      button.addEventListener("change", () => {
        picks.length = position;
        const rows = findings[index].map((finding) => [year, ...finding]);
        picks.push({ stage, year, rows, sequel: stage.question[1][index] });
        show();
      });
      return element("label", button, element("span", outcome));
    });
    const repairs = stage.repairs.map(([when, name]) => (
      element("p", `Year ${when}: repair (${phrases[name]})`)
    ));
    const legend = element("legend", `Year ${year}: ${inspection}${unit && ` (${unit})`}`);
    return element("li", ...repairs, element("fieldset", legend, ...choices));
  }

  function show() {
    const { stage, excuse } = reached();
    // Earlier questions stay as they are, and so does the keyboard's place among them.
    const questions = part("questions");
    while (questions.children.length > picks.length) questions.lastChild.remove();
    if (stage?.question) questions.append(ask(stage));

    part("year").textContent = `Advice in year ${picks.at(-1)?.year ?? stages[0].year}`;
    part("excuse").textContent = excuse ?? "";
    part("facts").replaceChildren(...(stage?.facts ?? []).map((fact) => {
      const [label, text] = phrases[fact];
      return element("div", element("dt", label), element("dd", text));
    }));
    part("log").textContent = logAsCsv();
    draw(stage);
  }

  function logAsCsv() {
    const rows = picks.flatMap(({ stage, rows }) => [
      ...stage.repairs.map(([year, name]) => [year, phrases[name], ""]),
      ...rows,
    ]);
    const cell = (value) => (/[",;\s]/.test(value) ? `"${value.replaceAll('"', '""')}"` : value);
    return [["year", "action", "outcome"], ...rows].map((row) => row.map(cell).join()).join("\n");
  }

  function draw(stage) {
    const known = [...past, ...picks.flatMap((pick) => pick.stage.points)];
    const ahead = [];
    for (let next = stage; next; next = stages[next.quiet]) ahead.push(...next.points);
    const years = [...known, ...ahead].map(([marks, before, after, low, high], year) => (
      { year, marks, before, after, low, high }
    ));
    const today = known.length;

    const corner = (year, height) => `${year},${top - height}`;
    const corners = (some) => some.flatMap((one) => (
      [corner(one.year, one.before), corner(one.year, one.after)]
    ));
    const band = years.filter((one) => one.low !== undefined);
    const edges = [
      ...band.map((one) => corner(one.year, one.high)),
      ...band.map((one) => corner(one.year, one.low)).reverse(),
    ];
    part("band").setAttribute("points", edges.join(" "));
    part("history").setAttribute("points", corners(years.slice(0, today + 1)).join(" "));
    part("outlook").setAttribute("points", corners(years.slice(today)).slice(1).join(" "));
    part("future").setAttribute("x", today);
    part("future").setAttribute("width", lastYear - today);

    // Ahead, the lowest plausible range counts as nothing found, unless it comes with a detection.
    part("marks").replaceChildren(...years.flatMap(({ year, marks, after }) => (
      [...marks.replaceAll("m", year > today ? "o" : "x")].map((mark) => shape("use", {
        href: `#answers-mark-${mark}`,
        x: `${(100 * year) / lastYear}%`,
        y: mark === "r" ? "100%" : `${100 - (100 * after) / top}%`,
      }))
    )));
  }

  part("again").addEventListener("click", () => {
    picks.length = 0;
    show();
  });
  show();
  document.getElementById("answers").hidden = false;
}
