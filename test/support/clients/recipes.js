import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "#test/support/gateway.js";

const SECTIONS = readFileSync(join(ROOT, "docs/clients.md"), "utf8").split(/^## /m);

/** The text and code blocks under a heading of docs/clients.md, with the test's addresses in place of the manual's. */
export function recipe(heading, { app, gateway } = {}) {
  const section = SECTIONS.find((text) => text.startsWith(`${heading}\n`));
  const hosts = { 3000: app, 8080: gateway };
  const local = section.replace(/127\.0\.0\.1:(3000|8080)/g, (host, port) =>
    hosts[port] ? new URL(hosts[port]).host : host,
  );
  const blocks = (language) =>
    Array.from(local.matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, "gs")), ([, text]) => text);

  return { text: local, files: blocks("yaml"), script: blocks("sh").join("") };
}
