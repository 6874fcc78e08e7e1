/** Follows docs/tutorial.md as a reader does. What to type, where, and what to expect all come from the page. */
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import t from "tap";
import { parseDocument } from "yaml";
import { commandLine, ROOT, temporaryFolder } from "#test/support/gateway.js";
import { startGithub } from "#test/support/github.js";
import { freePort, until } from "#test/support/http.js";
import { openTerminal } from "#test/support/terminal.js";
import { pressing, Visitor } from "#test/support/visitor.js";

t.setTimeout(240_000);

const written = readFileSync(join(ROOT, "docs/tutorial.md"), "utf8");
const github = await startGithub(t);
github.next = github.newPerson({ emails: [{ email: "reader@example.org", primary: true, verified: true }] });

const ports = new Map();
for (const port of /use the ports ([^.]*)/.exec(written)[1].match(/\d+/g)) ports.set(port, await freePort());

const onFreePorts = (text) => text.replace(/\b\d{4}\b/g, (port) => ports.get(port) ?? port);
const [introduction, installing, ...steps] = onFreePorts(written)
  .replaceAll("your-client-id", github.clientId)
  .replaceAll("your-client-secret", github.clientSecret)
  .replaceAll("you@example.com", "reader@example.org")
  .split(/^## /m);

const folder = temporaryFolder(t);
// As in a real terminal, curl shows no progress meter.
const home = temporaryFolder(t, { ".curlrc": "silent\nshow-error\n" });
const command = commandLine([]).map((word) => `'${word}'`);
writeFileSync(join(home, "postern"), `#!/bin/sh\nexec ${command.join(" ")} "$@"\n`, { mode: 0o755 });

const env = { HOME: home, PATH: [home, dirname(process.execPath), process.env.PATH].join(":") };
const terminals = [1, 2, 3, 4].map(() => openTerminal(t, { cwd: folder, env }));
const browser = new Visitor();

/** What the reader has before them: a `terminal`, or else a `window` with its `page`. */
let reader = {};
let lastNamedFile;

/** All of an output, in which … stands for anything. */
function patternOf(shown) {
  const parts = shown.trim().split(/\n?…\n?/);
  return new RegExp(`^${parts.map((part) => part.replace(/[^\w\s]/g, "\\$&")).join(".*")}$`, "s");
}

function save(name, content) {
  const config = name.endsWith(".yaml") && parseDocument(content);
  const isGithub = config && config.getIn(["authenticators", "sso", "type"]) === "github";
  if (isGithub) config.setIn(["authenticators", "sso", "url"], github.url);

  writeFileSync(join(folder, name), isGithub ? String(config) : content);
}

/** `init` has no flag for the operators' port. */
function moveWrittenPorts() {
  const file = join(folder, "postern.yaml");
  const text = existsSync(file) ? readFileSync(file, "utf8") : "";
  if (onFreePorts(text) !== text) writeFileSync(file, onFreePorts(text));
}

/** Commands that the page shows no output for must succeed, and print nothing. */
async function run(t, commands, isOutputShown) {
  const { terminal } = reader;
  await until(() => !terminal.isBusy);
  t.equal(terminal.status, 0, "the terminal is free, and its last command succeeded");

  moveWrittenPorts();
  terminal.screen = "";
  terminal.type(commands);
  if (isOutputShown) return;

  await until(() => !terminal.isBusy);
  t.has(terminal, { screen: "", status: 0 }, commands);
}

async function expectOutput(t, shown) {
  const { terminal, page } = reader;
  const pattern = patternOf(shown);
  if (page) return t.match(page.text.replace(/<[^>]*>/g, "").trim(), pattern, `the page at ${page.url}`);

  const isShown = () => pattern.test(terminal.screen.trim());
  await until(() => isShown() || !terminal.isBusy, 60_000).catch(() => {});
  t.match(terminal.screen.trim(), pattern, shown);
}

/** Each phrase of the page that has the reader do something, and what they do. */
const PHRASES = [
  [
    /```sh\n(?<commands>.*?)```\n(?=(?<output>\n```text)?)/,
    (t, { commands, output }) => run(t, commands, output !== undefined),
  ],
  [/```text\n(?<shown>.*?)```/, (t, { shown }) => expectOutput(t, shown)],
  [/```\w*\n(?<content>.*?)```/, (_, { content }) => save(lastNamedFile, content)],
  [
    /`(?<file>\w+\.\w+)`:/,
    (_, { file }) => {
      lastNamedFile = file;
    },
  ],
  [/Ctrl-C\sin\sterminal\s(?<stopped>\d)/, (_, { stopped }) => terminals[stopped - 1].interrupt()],
  [
    /terminal\s(?<number>\d)/,
    (_, { number }) => {
      reader = { terminal: terminals[number - 1] };
    },
  ],
  [
    /<(?<address>http:[^>]+)>(?<isPrivate>\sin\sa\sprivate\swindow)?/,
    async (_, { address, isPrivate }) => {
      const window = isPrivate ? new Visitor() : browser;
      reader = { window, page: await window.open(address) };
    },
  ],
  [
    /(?:user\sname\sto\s`(?<username>\w+)`,\sand\s)?press\s\*\*(?<button>[^*]+)\*\*/,
    async (_, { username, button }) => {
      const [action, { form }] = pressing(reader.page, button);
      const filledIn = { ...Object.fromEntries(form), ...(username && { username }) };
      reader.page = await reader.window.open(action, { form: filledIn });
    },
  ],
];
const ANY_PHRASE = new RegExp(
  PHRASES.map(([{ source }], index) => `(?<_${index}>${source})`).join("|"),
  "gs",
);

/** Each step stands on those before it. */
function inTurn(name, test) {
  t.test(name, async (step) => (t.passing() ? test(step) : step.fail("An earlier step failed.")));
}

inTurn("the page needs only what it says: its Node, its ports and no other host", (t) => {
  const { engines, bin, scripts } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  const known = [...ports.values()].flatMap((port) => [`localhost:${port}`, `127.0.0.1:${port}`]);
  const named = steps.join("").match(/(?<=https?:\/\/)[\w.:-]*\w|127\.0\.0\.1:\d+/g);

  t.match(introduction, `Node ${engines.node.slice(2)} or later`);
  t.strictSame(
    named.filter((address) => !known.includes(address)),
    [],
  );
  // Installing needs a registry and changes the machine, so it is only read.
  t.match(installing, "```sh\nnpm install && npm link\n```");
  t.match(installing, `/${bin.postern}\``);
  t.match(scripts.prepare, "build");
});

for (const step of steps) {
  inTurn(step.split("\n")[0], async (t) => {
    t.match(step, "```text", "the step shows a result");

    for (const { groups } of step.matchAll(ANY_PHRASE)) {
      const [, act] = PHRASES.find((_, index) => groups[`_${index}`] !== undefined);
      if (t.passing()) await act(t, groups);
    }
  });
}

inTurn("at the end the app is closed to strangers, and still open to the key", async (t) => {
  const url = `http://localhost:${ports.get("8080")}/`;
  const key = readFileSync(join(folder, "script.key"), "utf8").trim();
  const claimed = { "x-auth-request-user": "ada" };
  github.next = github.newPerson();

  t.equal((await new Visitor().open(url)).status, 403);
  t.equal((await new Visitor().fetch(url, { headers: claimed })).status, 401);
  t.match(await new Visitor().fetch(url, { headers: { ...claimed, "x-api-key": key } }), {
    status: 200,
    text: /^x-auth-request-user: backup$/m,
  });
});
