import { readFileSync } from "node:fs";
import { Agent } from "node:http";
import { createRequire } from "node:module";
import { join } from "node:path";
import t from "tap";
import { parse } from "yaml";
import { installNodeRed } from "#test/support/apps/install.js";
import { logInAs, startBrowser } from "#test/support/browser.js";
import { daemon } from "#test/support/daemon.js";
import { ROOT, randomSecret, startGateway, temporaryFolder } from "#test/support/gateway.js";
import { freePort, until } from "#test/support/http.js";
import { startLoginProvider } from "#test/support/login-provider.js";
import { Visitor } from "#test/support/visitor.js";

t.setTimeout(600_000);

const manual = readFileSync(join(ROOT, "docs/apps.md"), "utf8");
const fileUnder = (heading) => parse(/```yaml\n(.*?)```/s.exec(manual.split(`## ${heading}\n`)[1])[1]);

async function startProgram(t, command, args, options) {
  const program = daemon(command, args, { stopSignal: "SIGKILL", ...options });
  t.teardown(program.stop);
  await program.start();
  return program;
}

/** Serves a recipe with a login, changed only in its addresses. */
async function serveRecipe(t, file, appPort) {
  const listen = `127.0.0.1:${await freePort()}`;
  const url = `http://${listen}`;
  const provider = await startLoginProvider(t, url);
  const { issuer, clientId, clientSecret } = provider.authenticator;

  const config = { ...file, listen, ops: { listen: "127.0.0.1:0" }, publicUrl: url };
  Object.values(config.upstreams)[0].url = `http://127.0.0.1:${appPort}`;
  const env = { OIDC_ISSUER: issuer, OIDC_CLIENT_ID: clientId, OIDC_CLIENT_SECRET: clientSecret };
  return { url, provider, gateway: await startGateway(t, config, { env }) };
}

async function startNodeRed(t, password) {
  const home = await installNodeRed();
  const { hashSync } = createRequire(join(home, "package.json"))("bcryptjs");
  const settings = {
    uiHost: "127.0.0.1",
    uiPort: await freePort(),
    adminAuth: {
      type: "credentials",
      users: [{ username: "admin", password: hashSync(password, 4), permissions: "*" }],
    },
    telemetry: { enabled: false, updateNotification: false },
    externalModules: { autoInstall: false, palette: { allowInstall: false } },
    editorTheme: { tours: false, palette: { catalogues: [] } },
  };
  const flows = [
    { id: "tab", type: "tab", label: "Flow" },
    {
      id: "in",
      z: "tab",
      type: "http in",
      url: "/ping",
      method: "get",
      x: 150,
      y: 80,
      wires: [["show", "out"]],
    },
    { id: "show", z: "tab", type: "debug", active: true, tosidebar: true, x: 350, y: 60, wires: [] },
    { id: "out", z: "tab", type: "http response", x: 350, y: 120, wires: [] },
  ];
  const folder = temporaryFolder(t, {
    "settings.js": `module.exports = ${JSON.stringify(settings)};`,
    "flows.json": JSON.stringify(flows),
  });

  const args = [
    join(home, "node_modules/node-red/red.js"),
    "--no-telemetry",
    "--userDir",
    folder,
    "flows.json",
  ];
  await startProgram(t, process.execPath, args, { ready: /Started flows/, env: { HOME: folder } });
  return settings.uiPort;
}

t.test("Node-RED with adminAuth loads its editor behind a login, under /red", async (t) => {
  const password = randomSecret();
  const [port, browser] = await Promise.all([startNodeRed(t, password), startBrowser(t)]);
  const { url, provider, gateway } = await serveRecipe(t, fileUnder("Node-RED under a path"), port);

  const page = await browser.newPage();
  const [asked, frames, sockets] = [[], [], []];
  page.on("request", (request) => asked.push(request.url()));
  page.on("websocket", (socket) => {
    sockets.push(socket.url());
    socket.on("framereceived", ({ payload }) => frames.push(String(payload)));
  });

  await page.goto(`${url}/red?from=mail`);
  await logInAs(page, provider);
  await page.locator("#node-dialog-login-username").fill("admin");
  t.equal(page.url(), `${url}/red/?from=mail`);
  await page.locator("#node-dialog-login-password").fill(password);
  await page.locator("#node-dialog-login-submit").click();

  await page.locator(".red-ui-flow-node-label", { hasText: "[get] /ping" }).waitFor();
  await until(() => frames.some((frame) => frame.includes('"auth":"ok"')));
  t.strictSame([...new Set(sockets)], [`${url.replace("http", "ws")}/red/comms`]);

  const word = randomSecret(8);
  const ping = () => page.evaluate((word) => fetch(`ping?word=${word}`).then(({ status }) => status), word);
  await until(async () => (await ping()) === 200 && frames.some((frame) => frame.includes(word)));
  t.pass("a flow's message comes back over the WebSocket");

  const isExpected = (address) =>
    [`${url}/red`, `${url}/oauth2/`, provider.url, "data:", "blob:"].some((start) =>
      address.startsWith(start),
    );
  t.strictSame(
    asked.filter((address) => !isExpected(address)),
    [],
    "nothing leaves the prefix, or the machine",
  );
  t.strictSame(page.problems, []);

  const token = await page.evaluate(() => RED.settings.get("auth-tokens").access_token);
  const bearer = { authorization: `Bearer ${token}` };
  t.equal((await page.request.get(`${url}/red/flows`, { headers: bearer })).status(), 200);
  t.equal((await page.request.get(`${url}/red/flows`)).status(), 401, "Postern's login alone is not enough");
  t.has(
    await gateway.send("/red/flows", { headers: bearer }),
    { status: 401, json: { code: "credentials_missing" } },
    "nor is Node-RED's",
  );
});

t.test("Prometheus stays under /prom, whether or not it knows", async (t) => {
  const port = await freePort();
  const file = JSON.parse(JSON.stringify(fileUnder("Node-RED under a path")).replaceAll("/red", "/prom"));
  delete file.upstreams.red.keepAuthorization;
  const { url, provider } = await serveRecipe(t, file, port);
  const visitor = new Visitor();
  const told = /`(--web\.external-url.*?)`/.exec(manual)[1].replace("https://app.example.com", url);

  for (const flags of [[], told.split(" ")]) {
    const cwd = temporaryFolder(t, { "prometheus.yml": "" });
    const args = [
      "--config.file=prometheus.yml",
      "--storage.tsdb.path=data",
      `--web.listen-address=127.0.0.1:${port}`,
    ];
    const prometheus = await startProgram(t, "prometheus", [...args, ...flags], {
      ready: /Server is ready/,
      cwd,
    });

    const page = await (flags.length === 0
      ? visitor.logIn(`${url}/prom`, provider)
      : visitor.open(`${url}/prom`));
    t.equal(page.status, 200);
    t.match(page.url.slice(url.length), /^\/prom\/(classic\/)?(graph|query)$/);

    const { json } = await visitor.open(`${url}/prom/api/v1/query?query=6*7`);
    t.equal(json.data.result[1], "42");
    await prometheus.stop();
  }
});

t.test(
  "one of three instances is killed under load, and only requests that it had been sent fail",
  async (t) => {
    const CLIENTS = 8;
    const folder = temporaryFolder(t, { 0: "", 1: "", 2: "" });
    const places = [String(await freePort()), String(await freePort()), join(folder, "app.sock")];
    const journalOf = (index) =>
      readFileSync(join(folder, String(index)), "utf8")
        .split("\n")
        .slice(0, -1);
    const [victim] = await Promise.all(
      places.map((place, index) =>
        startProgram(
          t,
          process.execPath,
          [join(ROOT, "test/support/apps/instance.js"), place, join(folder, String(index))],
          {
            ready: /listening/,
            env: {},
          },
        ),
      ),
    );

    const config = fileUnder("Several instances");
    config.upstreams.app.url = config.upstreams.app.url.map((url, index) =>
      url.replace(/\d+$|\/run.*/, places[index]),
    );
    const key = randomSecret();
    const gateway = await startGateway(t, config, { env: { CI_KEY: key } });
    const agent = new Agent({ keepAlive: true });
    t.teardown(() => agent.destroy());

    const results = [];
    let [count, isDead] = [0, false];
    async function ask(method, kind = "work") {
      const [path, afterDeath] = [`/${kind}/${count++}`, isDead];
      const body = method === "POST" ? path.repeat(500) : undefined;
      const { status, text, headers } = await gateway.send(path, {
        method,
        body,
        agent,
        headers: { "x-api-key": key },
      });
      const result = {
        method,
        path,
        afterDeath,
        status,
        whole: text === (body ?? ""),
        by: headers["x-instance"],
      };
      results.push(result);
      return result;
    }

    // Each instance is left with idle connections, and with one request that it has not answered.
    await Promise.all(Array.from({ length: 60 }, () => ask("POST")));
    for (let held = 0; held < 3; held++) ask("POST", "hold").catch(() => {});
    const heldBy = (index) => journalOf(index).find((path) => path.startsWith("/hold"));
    await until(() => [0, 1, 2].every(heldBy));

    const load = Array.from({ length: CLIENTS }, async () => {
      for (let sent = 0, sentAfter = 0; sentAfter < 100 && sent < 2000; sent++) {
        if ((await ask(sent % 3 === 0 ? "GET" : "POST")).afterDeath) sentAfter++;
      }
    });
    await until(() => results.length > 400);
    await victim.stop();
    isDead = true;
    await Promise.all(load);

    const failed = results.filter(({ status, whole }) => status !== 200 || !whole);
    const elsewhere = [...journalOf(1), ...journalOf(2)];
    t.comment(
      `${failed.length} of ${results.length} failed, and ${failed.filter(({ path }) => journalOf(0).includes(path)).length} of those were in the instance's journal`,
    );
    t.equal(results.filter(({ afterDeath }) => afterDeath).length, CLIENTS * 100);
    t.ok(
      failed.some(({ path }) => path === heldBy(0)),
      "the request that it held fails",
    );
    t.ok(failed.length <= CLIENTS + 1, "and at most one of each client, which may not have been read yet");
    for (const result of failed) t.has(result, { method: "POST", status: 502, afterDeath: false });
    t.notOk(
      failed.some(({ path }) => elsewhere.includes(path)),
      "none of them is sent again",
    );

    const posts = new Set(results.filter(({ method }) => method === "POST").map(({ path }) => path));
    const received = [...journalOf(0), ...elsewhere].filter((path) => posts.has(path));
    t.equal(new Set(received).size, received.length, "no POST arrives twice");

    await victim.start();
    await until(async () => (await ask("POST")).by === places[0]);
    const story = () =>
      gateway
        .logs()
        .filter(({ msg }) => msg.startsWith("instance "))
        .map(({ msg }) => msg);
    await until(() => story().length > 1);
    t.strictSame(story(), ["instance rests", "instance is back"]);
  },
);
