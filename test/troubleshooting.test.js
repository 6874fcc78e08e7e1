import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { DENIALS } from "#src/pipeline/denial.js";
import { ROOT } from "#test/support/gateway.js";

const prose = readFileSync(join(ROOT, "docs/troubleshooting.md"), "utf8").replace(/```.*?```/gs, "");
const source = readdirSync(join(ROOT, "src"), { recursive: true })
  .filter((file) => file.endsWith(".ts"))
  .map((file) => readFileSync(join(ROOT, "src", file), "utf8"))
  .join("\n");

t.test("each message that a reader may search the page for is in the source", async (t) => {
  const messages = Array.from(prose.matchAll(/"([^"]+)"/g), ([, message]) => message);

  t.ok(messages.length > 5);
  for (const message of messages) t.ok(source.includes(message), message);
});

t.test("each code that heads a symptom is a denial, with that status", async (t) => {
  const headings = [...prose.matchAll(/^- \*\*(?:(\d{3}) )?`([a-z]+(?:_[a-z]+)*)`/gm)];

  t.ok(headings.length > 10);
  for (const [, status, code] of headings)
    t.match(DENIALS[code], { status: status ? Number(status) : Number }, code);
});
