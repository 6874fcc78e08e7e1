import t from "tap";
import { parse, stringify } from "yaml";
import { examplesOfManual, startCerbos } from "#test/support/decider.js";
import { doctor } from "#test/support/doctor.js";
import { randomSecret, startGateway } from "#test/support/gateway.js";
import { startUpstream } from "#test/support/http.js";
import { connectClient, MODERN, rpc, startMcpServer } from "#test/support/mcp.js";
import { AUDIENCE, bearer, startIssuer } from "#test/support/tokens.js";

t.setTimeout(300_000);

const [example, policy] = examplesOfManual();

const forUsers = (actions, id) => ({
  actions,
  roles: ["user"],
  effect: "EFFECT_ALLOW",
  condition: { match: { expr: `R.id == "${id}"` } },
});

// The manual's policy and file, with an MCP route added to both.
const [ofRoutes, ofTools] = [parse(policy), parse(policy)];
ofRoutes.resourcePolicy.rules.push(forUsers(["GET", "POST", "DELETE"], "/mcp"));
Object.assign(ofTools.resourcePolicy, {
  resource: "tool",
  rules: [
    { actions: ["tools/call"], roles: ["admin"], effect: "EFFECT_ALLOW" },
    forUsers(["tools/call"], "search"),
  ],
});

const cerbos = await startCerbos(t, [stringify(ofRoutes), stringify(ofTools)]);
const issuer = await startIssuer(t);
const app = await startUpstream(t);
const tools = await startMcpServer(t);

const ada = randomSecret();
const aud = [AUDIENCE, `${AUDIENCE}/mcp`];
const root = await issuer.sign({ sub: "root", aud, roles: ["staff", "admin"] });

const config = { ...parse(example.replace("${ADA_KEY}", ada)), publicUrl: AUDIENCE };
config.authenticators.oauth = { type: "jwt", issuer: issuer.url, audience: aud };
const guarded = { ...config.routes[0], authenticate: ["keys", "oauth"] };
config.routes = [guarded, { ...guarded, match: { path: "/mcp" }, mcp: {}, upstream: "tools" }];
Object.assign(config.deciders.pdp, { url: cerbos.url, timeout: "3s" });
config.upstreams = { app: { url: app.url }, tools: { url: tools.url } };
const gateway = await startGateway(t, config);

const send = (token, method, path) => gateway.send(path, { method, headers: bearer(token) });

t.test("the manual's policy allows and denies routes", async (t) => {
  for (const [token, method, path, status] of [
    [ada, "GET", "/users/ada", 200],
    [ada, "HEAD", "/users/ada", 200],
    [ada, "PUT", "/users/%61da", 200],
    [ada, "DELETE", "/users/ada", 403],
    [ada, "GET", "/users/bob", 403],
    [root, "DELETE", "/users/bob", 200],
  ]) {
    t.equal((await send(token, method, path)).status, status, `${method} ${path}`);
  }
  t.equal(app.requests.length, 4);
});

for (const version of [undefined, MODERN]) {
  t.test(`it allows and denies the tools of an official client, ${version ?? "legacy"}`, async (t) => {
    tools.calls.length = 0;
    const { client } = await connectClient(t, `${gateway.url}/mcp`, { key: ada, version });
    const { client: admin } = await connectClient(t, `${gateway.url}/mcp`, { key: root, version });

    t.match(await client.listTools(), { tools: { length: 4 } });
    t.match(await client.callTool({ name: "search", arguments: { query: "x" } }), {
      content: [{ text: "found x" }],
    });
    await t.rejects(client.callTool({ name: "delete_page", arguments: {} }), /policy does not permit/);
    t.strictSame(tools.calls, ["search"]);
    t.match(await admin.callTool({ name: "delete_page", arguments: {} }), { content: [{ text: "deleted" }] });
  });
}

t.test("being let onto the route allows no other method", async (t) => {
  const json = rpc("resources/read", { uri: "file:///a" });
  t.match(await gateway.send("/mcp", { method: "POST", json, headers: bearer(ada) }), {
    status: 403,
    json: { id: 1, error: { data: { code: "forbidden" } } },
  });
});

t.test("doctor gets a verdict from it, and knows a wrong address", async (t) => {
  const deciders = {
    ...config.deciders,
    wrong: { type: "authzen", url: `${cerbos.url}/api`, timeout: "3s" },
  };
  const { lines } = await doctor(t, { ...config, deciders });

  t.match(lines, "ok deciders.pdp question: it denies a made-up caller");
  t.match(lines, /failed deciders.wrong .*status 404: "url" must be an AuthZEN service/);
});

t.test("while it hangs or is down nobody gets in, and afterwards they do", async (t) => {
  const unavailable = { status: 503, json: { code: "decider_unavailable" } };

  cerbos.signal("SIGSTOP");
  t.match(await send(root, "GET", "/users/ada"), unavailable);
  await cerbos.stop();
  t.match(await send(root, "GET", "/users/ada"), unavailable);
  await cerbos.start();
  t.match(await send(root, "GET", "/users/ada"), { status: 200 });
});
