import { execFile } from "node:child_process";
import { readdirSync } from "node:fs";
import { promisify } from "node:util";
import { createLocalJWKSet, jwtVerify } from "jose";
import t from "tap";
import { postern, spawnPostern, temporaryFolder } from "#test/support/gateway.js";
import { freePort, send, until } from "#test/support/http.js";
import { pressing, Visitor } from "#test/support/visitor.js";

t.setTimeout(180_000);

const port = await freePort();
const url = `http://127.0.0.1:${port}`;
const folder = temporaryFolder(t);
const demo = spawnPostern(["demo", "--port", String(port)], { cwd: folder, env: { TMPDIR: folder } });
t.teardown(() => demo.child.kill("SIGKILL"));

await until(() => demo.output.stdout.includes("Ctrl-C") || demo.child.exitCode !== null, 90_000);
const tour = demo.output.stdout;

/** The indented lines under each numbered step. */
const steps = tour.split(/^\d+\. .*\n/m).map((step) => step.match(/^ {3}.*$/gm)?.join("\n"));

/** Pastes steps into one shell, and gives what each printed. */
async function paste(...numbers) {
  const script = numbers.map((number) => steps[number]).join("\necho '<next>'\n");
  const { stdout } = await promisify(execFile)("sh", ["-ec", script], { env: { PATH: process.env.PATH } });
  return stdout.split("<next>\n");
}

t.test("anyone may read, and an anonymous write is refused", async (t) => {
  const [read, write] = await paste(1, 2);

  t.same(JSON.parse(read), { request: "GET /api/items", identity: "anonymous" });
  t.match(write, /^HTTP\/1.1 401 .*"error":"Authentication required"/s);
});

t.test("a key arrives as identity headers and a JWT that the published keys verify", async (t) => {
  const [printed] = await paste(3);
  const [seen, jwks] = printed.split(/(?<=^})\n/m).map((text) => JSON.parse(text));

  t.equal(seen.identity["x-auth-request-user"], "ci-bot");
  t.equal(seen.authorization.verified, true);
  const { payload } = await jwtVerify(seen.authorization.token, createLocalJWKSet(jwks), { audience: "app" });
  t.equal(payload.sub, "ci-bot");
});

t.test("the same key becomes a Ghost Admin token", async (t) => {
  const [printed] = await paste(4);
  t.match(JSON.parse(printed).authorization, { scheme: "Ghost", verified: true });
});

t.test("an agent's key is issued, exchanged, revoked and audited", async (t) => {
  const [exchanged, revoked] = await paste(5, 6);
  const [refusal, ...events] = revoked.trim().split("\n");

  t.match(JSON.parse(exchanged).identity, {
    "x-auth-request-authenticator": "agent-jwt",
    "x-auth-request-scopes": "items:write",
  });
  t.equal(JSON.parse(refusal).code, "credentials_invalid");
  t.same(events.slice(0, 4), ["token-revoked", "jwt-issued", "token-issued", "agent-created"]);
});

t.test(
  "a newcomer logs in with the forms as they come, makes a key, and links the tracker for it",
  async (t) => {
    const visitor = new Visitor();
    const login = await visitor.open(steps[7].trim());
    const page = await visitor.open(...pressing(login, "Log in"));
    t.equal(page.url, `${url}/profile/keys`);

    const made = await visitor.open(page.url, {
      form: { action: "create", name: "mine", scopes: "items:write" },
    });
    const [key] = /gbk_[0-9a-f]{64}/.exec(made.text);
    const { json } = await send(url, "/api/items", { method: "POST", headers: { "x-api-key": key } });
    t.equal(json.identity["x-auth-request-email"], "demo@example.com");

    steps[9] = steps[9].replace(/MY_KEY=.*/, `MY_KEY=${key}`);
    const withKey = async () => JSON.parse((await paste(9))[0]);
    t.match(await withKey(), { code: "connection_required" });

    const question = await visitor.open(steps[8].trim());
    const atTracker = await visitor.open(...pressing(question, "Continue"));
    t.match(atTracker.text, "Sample tracker");
    const issues = await visitor.open(...pressing(atTracker, "Log in"));
    t.match(issues, { url: steps[8].trim(), json: { account: "demo-at-tracker" } });
    t.same(await withKey(), issues.json);

    await visitor.open(...pressing(await visitor.open(`${url}/profile/connections`), "Unlink"));
    t.match(await withKey(), { code: "connection_required" });
  },
);

t.test("the metrics count the decisions", async (t) => {
  const [printed] = await paste(10);
  t.match(printed, /^postern_decisions_total\{route="write",authenticator="ci",code="allowed"\} 1$/m);
});

t.test("a port that is taken is reported, and leaves nothing behind", async (t) => {
  const other = temporaryFolder(t);
  const { code, stderr } = await postern(["demo", "--port", String(port)], { env: { TMPDIR: other } });

  t.equal(code, 1);
  t.match(stderr, String(port));
  t.same(readdirSync(other), []);
});

t.test("the provider alone is only for a gateway on this machine", async (t) => {
  for (const address of ["https://app.example.com", "http://localhost.example.com", "localhost:8080", ""]) {
    t.match(await postern(["demo", "--port", "0", "--provider-for", address]), {
      code: 1,
      stdout: /^$/,
      stderr: /^--provider-for takes .* on this machine/,
    });
  }
});

t.test("the provider alone is on loopback, and returns a login to that gateway only", async (t) => {
  const { child, output, exited } = spawnPostern(["demo", "--port", "0", "--provider-for", `${url}/`]);
  t.teardown(() => child.kill("SIGKILL"));
  const [issuer] = await until(() => /(?<=issuer +)http:\/\/127\.0\.0\.1:\d+/.exec(output.stdout), 90_000);

  const begin = (redirect_uri) => {
    const query = { client_id: "postern", response_type: "code", scope: "openid", redirect_uri };
    return new Visitor().open(`${issuer}/auth?${new URLSearchParams(query)}`);
  };
  t.match(await begin(`${url}/oauth2/callback`), { status: 200, text: /value="ada"/ });
  t.match(await begin(`${url}/elsewhere`), { status: 400, text: /invalid_redirect_uri/ });

  child.kill("SIGINT");
  t.equal(await exited, 0);
  t.equal(output.stderr, "");
});

t.test("it prints nothing but the tour, and removes its store when it stops", async (t) => {
  t.equal(steps.length, 11, "every step was run above");
  t.match(readdirSync(folder), [/^postern-demo-/]);

  demo.child.kill("SIGINT");
  t.equal(await demo.exited, 0);
  t.same(demo.output, { stdout: tour, stderr: "" });
  t.match(tour, /^\nPostern is at .*Nothing is kept\.\n$/s);
  t.same(readdirSync(folder), []);
});
