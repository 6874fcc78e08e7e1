import { randomBytes } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { parse, stringify } from "yaml";
import { logInAs, startBrowser } from "#test/support/browser.js";
import { startGitServer } from "#test/support/clients/git-server.js";
import { recipe } from "#test/support/clients/recipes.js";
import { daemon } from "#test/support/daemon.js";
import { deployFile } from "#test/support/deploy/files.js";
import { startCaddy, startNginx } from "#test/support/deploy/ingresses.js";
import { run } from "#test/support/deploy/tools.js";
import { MAIN, startGateway, temporaryFolder } from "#test/support/gateway.js";
import { freePort, send, startUpstream, until } from "#test/support/http.js";
import { startLoginSite } from "#test/support/login-site.js";
import { KEY, keyAuthenticator } from "#test/support/simple.js";

t.setTimeout(280_000);

const PRELUDE = `postern() { "${process.execPath}" -- "${MAIN}" "$@"; }\n`;

/** Runs scripts in a folder that is also their home, so that no setting of the user's counts. */
function shellIn(cwd) {
  const person = { NAME: "ci", EMAIL: "ci@example.com" };
  const author = Object.entries(person).flatMap(([field, value]) =>
    ["AUTHOR", "COMMITTER"].map((role) => [`GIT_${role}_${field}`, value]),
  );
  const env = {
    ...Object.fromEntries(author),
    HOME: cwd,
    XDG_CONFIG_HOME: cwd,
    GIT_CONFIG_NOSYSTEM: "1",
    GIT_TERMINAL_PROMPT: "0",
    no_proxy: "127.0.0.1",
  };
  return (script) => run("bash", ["-e", "-c", PRELUDE + script], { cwd, env });
}

/** A gateway with a recipe's file, before `app`. */
async function startRecipe(t, heading, app, file = recipe(heading, { app }).files[0]) {
  const gateway = await startGateway(t, file);
  const shell = shellIn(gateway.folder);

  async function revokeNewestKey() {
    const [{ id }] = JSON.parse(await shell("postern keys list --json"));
    await shell(`postern keys revoke ${id}`);
  }
  return { ...recipe(heading, { app, gateway: gateway.url }), gateway, shell, revokeNewestKey };
}

await t.test("git clones and pushes with a key as its password, until that is revoked", async (t) => {
  const server = await startGitServer(t);
  const { gateway, script, shell, revokeNewestKey } = await startRecipe(t, "git", server.url);
  const reader = await shell(
    "postern agents create reader > /dev/null; postern keys create --agent reader --authenticator keys",
  );
  await shell(script);

  // Git sends a pack of over 1 MiB in chunks.
  const large = randomBytes(3 * 2 ** 20);
  await shell("cd project; echo hello > small; git add .; git commit -m small; git push origin HEAD:main");
  writeFileSync(join(gateway.folder, "project/large"), large);
  await shell("cd project; git add .; git commit -m large; git push origin HEAD:main");
  t.ok(server.requests.some(({ headers }) => headers["transfer-encoding"] === "chunked"));
  t.notOk(server.requests.some(({ headers }) => headers.authorization));

  await shell(`git clone http://anyone:${reader.trim()}@${gateway.ready.listen}/project.git copy`);
  t.ok(readFileSync(join(gateway.folder, "copy/large")).equals(large));
  await t.rejects(
    shell("cd copy; git commit --allow-empty -m no; git push"),
    /403/,
    "a push needs its scope",
  );
  const nested = { method: "POST", headers: { authorization: `Basic ${btoa(`anyone:${reader.trim()}`)}` } };
  t.has(await gateway.send("/team/project.git/git-receive-pack", nested), { status: 403 }, "at any depth");

  await revokeNewestKey();
  await t.rejects(shell("cd project; git fetch"), /Authentication failed/);
  await t.rejects(shell("cd project; git push origin HEAD:other"), /Authentication failed/);
  await t.resolves(shell("cd copy; git fetch"), "another key goes on working");
});

await t.test("rclone writes, moves and reads over WebDAV, until its key is revoked", async (t) => {
  const served = temporaryFolder(t);
  const address = `127.0.0.1:${await freePort()}`;
  const server = daemon("rclone", ["serve", "webdav", served, "--addr", address], {
    ready: /Server started/i,
    env: { PATH: process.env.PATH, HOME: temporaryFolder(t) },
  });
  t.teardown(server.stop);
  await server.start();

  const { gateway, script, shell, revokeNewestKey } = await startRecipe(t, "WebDAV", `http://${address}`);
  mkdirSync(join(gateway.folder, "notes"));
  writeFileSync(join(gateway.folder, "notes/café 100%.txt"), "hello");
  await shell(script);
  t.equal(readFileSync(join(served, "notes/café 100%.txt"), "utf8"), "hello");

  await shell('rclone moveto "files:notes/café 100%.txt" files:notes/moved.txt');
  t.equal(await shell("rclone lsf files:notes; rclone cat files:notes/moved.txt"), "moved.txt\nhello");

  await revokeNewestKey();
  await t.rejects(shell("rclone lsf files:notes --retries 1 --low-level-retries 1"), /401/);
});

await t.test("Prometheus scrapes with basic_auth, until its key is revoked", async (t) => {
  const app = await startUpstream(t, (_request, response) =>
    response.writeHead(200, { "content-type": "text/plain; version=0.0.4" }).end("app_answer 42\n"),
  );
  const [match] = /match: \{.*?\}/.exec(recipe("Prometheus").text);
  const file = recipe("WebDAV", { app: app.url }).files[0].replace("match: { path: /** }", match);
  const { gateway, files, script, shell, revokeNewestKey } = await startRecipe(
    t,
    "Prometheus",
    app.url,
    file,
  );
  await shell(script);

  const often = { global: { scrape_interval: "500ms" }, ...parse(files[0]) };
  writeFileSync(join(gateway.folder, "prometheus.yml"), stringify(often));
  const address = `127.0.0.1:${await freePort()}`;
  const prometheus = daemon(
    "prometheus",
    ["--config.file=prometheus.yml", "--storage.tsdb.path=samples", `--web.listen-address=${address}`],
    { ready: /Server is ready/, stopSignal: "SIGKILL", cwd: gateway.folder },
  );
  t.teardown(prometheus.stop);
  await prometheus.start();

  const ask = async (path) => (await send(`http://${address}`, `/api/v1/${path}`)).json.data;
  const sample = await until(async () => (await ask("query?query=app_answer")).result[0], 60_000);
  t.equal(sample.value[1], "42");

  await revokeNewestKey();
  const failing = async () => (await ask("targets")).activeTargets.find(({ health }) => health === "down");
  t.match((await until(failing)).lastError, /401/);
});

/** The shipped files, with the lines that the manual gives for a header in `from`. */
const INGRESSES = {
  nginx(t, port, addresses) {
    const last = "proxy_set_header Cookie $postern_cookie;";
    const lines =
      "auth_request_set $postern_token $upstream_http_x_token; proxy_set_header X-Token $postern_token;";
    const changes = { ...addresses, "listen 80;": `listen 127.0.0.1:${port};`, [last]: last + lines };
    return startNginx(t, deployFile("forward-auth/nginx.conf", changes), port);
  },

  Caddy(t, port, addresses) {
    const last = "import postern_header Cookie";
    const changes = {
      ...addresses,
      "app.example.com": `:${port}`,
      [last]: `${last}\nimport postern_header X-Token`,
    };
    return startCaddy(t, deployFile("forward-auth/Caddyfile", changes), port);
  },
};

const keys = { ...keyAuthenticator, from: ["basic", { header: "X-Token" }, { cookie: "token" }] };
const site = await startLoginSite(t, {
  host: "app.test",
  configure(config) {
    config.forwardAuth = { listen: "127.0.0.1:0" };
    config.authenticators.keys = keys;
    config.upstreams.own = { ...config.upstreams.app, keepAuthorization: true };
    config.routes = [
      { match: { path: "/open" }, public: true, upstream: "app" },
      { match: { path: "/files/**" }, authenticate: "keys", upstream: "app" },
      { match: { path: "/own" }, authenticate: "keys", upstream: "own" },
      { match: { path: "/**" }, authenticate: ["keys", "sso"], upstream: "app" },
    ];
  },
});

for (const [name, startIngress] of Object.entries(INGRESSES)) {
  await t.test(`behind ${name}`, async (t) => {
    async function before(app) {
      const port = await freePort();
      await startIngress(t, port, {
        "127.0.0.1:3000": new URL(app).host,
        "127.0.0.1:8080": site.gateway.ready.listen,
        "127.0.0.1:8081": site.gateway.ready.forwardAuth,
      });
      return `127.0.0.1:${port}`;
    }

    const server = await startGitServer(t);
    const host = await before(server.url);
    const shell = shellIn(temporaryFolder(t));
    await shell(`git clone http://ci:${KEY}@${host}/project.git; cd project
      git commit --allow-empty -m one; git push origin HEAD:main`);
    t.match(server.requests.at(-1), { url: /receive-pack$/, headers: { "x-auth-request-user": "ci-bot" } });
    t.notOk(server.requests.some(({ headers }) => headers.authorization));
    await t.rejects(shell(`git ls-remote http://ci:wrong@${host}/project.git`), /Authentication failed/);

    const url = `http://${await before(site.app.url)}`;
    const seen = async (headers) => (await send(url, "/own", { headers })).json.headers;
    t.has(await seen({ "x-token": KEY, cookie: `a=1; token=${KEY}`, authorization: "Bearer of-the-app" }), {
      "x-auth-request-user": "ci-bot",
      "x-token": undefined,
      cookie: "a=1",
      authorization: "Bearer of-the-app",
    });
    t.notMatch(JSON.stringify(await seen({ "x-token": KEY, authorization: `Bearer ${KEY}` })), KEY);
  });
}

await t.test("in Chromium, on plain http", async (t) => {
  const browser = await startBrowser(t);

  await t.test("a page and its scripts are not asked for a password where they could log in", async (t) => {
    const page = await browser.newPage();
    await page.goto(`${site.url}/open`);
    const challenge = await page.evaluate(async () => (await fetch("/data")).headers.get("www-authenticate"));
    t.equal(challenge, 'Bearer realm="postern"');

    await page.goto(`${site.url}/page`);
    await logInAs(page, site.provider);
    t.equal(page.url(), `${site.url}/page`);
  });

  await t.test("a password that the browser remembers writes only from the app's own pages", async (t) => {
    const page = await browser.newPage();
    await page.goto(`${site.url.replace("//", `//ada:${KEY}@`)}/files/`);

    async function postFrom(address, referrerPolicy = "origin") {
      await page.goto(address);
      await page.setContent(`<meta name="referrer" content="${referrerPolicy}">
        <form method="post" action="${site.url}/files/new"><button>Send</button></form>`);
      const [response] = await Promise.all([page.waitForResponse(/new$/), page.getByRole("button").click()]);
      await page.waitForURL(/new$/);
      return response.status();
    }

    t.equal(await postFrom(`${site.url}/open`), 200);
    t.equal(await postFrom(`${site.url.replace("app.test", "other.test")}/open`), 403);

    t.equal(await postFrom(`${site.url}/open`, "no-referrer"), 403);
    t.ok(
      await until(() => site.gateway.logs().find(({ cause }) => /Referrer-Policy: no-referrer/.test(cause))),
    );
  });
});
