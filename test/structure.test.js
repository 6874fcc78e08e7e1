import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path/posix";
import t from "tap";
import { ROOT } from "#test/support/gateway.js";

const SOURCE = join(ROOT, "src");
const architecture = readFileSync(join(ROOT, "docs/architecture.md"), "utf8");
const listed = (pattern) => Array.from(architecture.matchAll(pattern), ([, folder]) => folder);
const layers = listed(/^\| `([a-z]+)` \|/gm);
const features = listed(/^\| `features\/([a-z]+)` \|/gm);

const files = readdirSync(SOURCE, { recursive: true })
  .filter((file) => file.endsWith(".ts"))
  .map((file) => file.replaceAll("\\", "/"));

const folderOf = (file) => file.split("/")[0];
const featureOf = (file) => /^features\/([^/]+)/.exec(file)?.[1];
const textOf = (file) => readFileSync(join(SOURCE, file), "utf8");
const resolved = (file, path) =>
  path.startsWith(".") ? join(dirname(file), path).replace(/js$/, "ts") : path;

/** Types and dynamic imports count too. Biome looks for cycles between single files. */
const imports = files.flatMap((file) =>
  Array.from(textOf(file).matchAll(/(?:from |import\(?\s*)"(\.[^"]+)"/g), ([, path]) => ({
    file,
    target: resolved(file, path),
  })),
);
const intoFeatures = imports.filter(
  ({ file, target }) => featureOf(target) && featureOf(target) !== featureOf(file),
);

/** The files and packages that loading a file loads. */
function loadedBy(file, loaded = new Set()) {
  for (const [, path] of textOf(file).matchAll(/^(?:import|export) (?!type )(?:[^;"]* from )?"([^"]+)";/gm)) {
    const target = resolved(file, path);
    if (!loaded.has(target) && loaded.add(target) && path.startsWith(".")) loadedBy(target, loaded);
  }
  return loaded;
}

t.test("the architecture page lists every folder and every feature", async (t) => {
  t.strictSame(layers.toSorted(), readdirSync(SOURCE).toSorted());
  t.strictSame(features.toSorted(), readdirSync(join(SOURCE, "features")).toSorted());
});

t.test("a folder imports only from those below it, so the pipeline knows no concrete type", async (t) => {
  const upward = imports.filter(
    ({ file, target }) => layers.indexOf(folderOf(target)) < layers.indexOf(folderOf(file)),
  );

  t.ok(imports.length > files.length);
  t.strictSame(upward, []);
  t.strictSame(layers.slice(-2), ["pipeline", "telemetry"]);
});

t.test("outside the features, only the catalog and the commands name one", async (t) => {
  const naming = intoFeatures.filter(({ file }) => !featureOf(file));

  t.ok(naming.length > 0);
  t.strictSame(
    naming.filter(({ file }) => !/^(cli|config\/catalog)\//.test(file)),
    [],
  );
});

t.test("a feature imports only from those below it", async (t) => {
  const between = intoFeatures.filter(({ file }) => featureOf(file));
  const placeOf = (file) => features.indexOf(featureOf(file));

  t.ok(between.length > 0);
  t.strictSame(
    between.filter(({ file, target }) => placeOf(target) < placeOf(file)),
    [],
  );
});

t.test("a feature is entered only through its index", async (t) => {
  t.strictSame(
    intoFeatures.filter(({ target }) => target !== `features/${featureOf(target)}/index.ts`),
    [],
  );
});

t.test("the catalog, and so each feature's index, loads no heavy package", async (t) => {
  const packages = [...loadedBy("config/catalog/types.ts")].filter((name) => !/\.ts$|^node:/.test(name));
  t.strictSame([...new Set(packages.map(folderOf))].sort(), ["jose", "lru-cache", "pino", "zod"]);
  t.notOk(packages.includes("jose"), "jose is loaded in parts, as its root brings encryption and more");
});

t.test("denials are drawn without Hono", async (t) => {
  const loaded = [...loadedBy("server/public-exchange.ts")];

  t.ok(loaded.includes("pages/layout.ts"));
  t.notOk(loaded.some((name) => folderOf(name) === "hono"));
});

t.test("the HTTP/2 listener loads only when it is asked for", async (t) => {
  const loaded = [...loadedBy("server/gateway-listeners.ts")];

  t.ok(loaded.includes("server/http1-channel.ts"));
  t.strictSame(
    loaded.filter((name) => /^(server\/|node:)http2/.test(name)),
    [],
  );
});

t.test("no gateway imports node:http, which would load fetch and WebSocket", async (t) => {
  const loaded = loadedBy("server/server.ts", loadedBy("server/gateway-listeners.ts"));

  t.ok(loaded.has("pipeline/node-http.ts"));
  t.notOk(loaded.has("node:http"));
});

t.test("HTTP/2 to upstreams loads only for one that speaks it", async (t) => {
  t.ok(loadedBy("proxy/http2/sessions.ts").has("node:http2"));
  t.notOk(loadedBy("config/gateway.ts").has("node:http2"));
});

t.test("commands print through one file, which escapes what could drive a terminal", async (t) => {
  const printing = /process\.std(out|err)\b|console\.\w+\(/;

  t.strictSame(
    files.filter((file) => folderOf(file) === "cli" && printing.test(textOf(file))),
    ["cli/command.ts"],
  );
});
