import { hash } from "node:crypto";
import t from "tap";
import { explain } from "#src/config/explanation.js";
import { basic } from "#test/support/clients/credentials.js";
import { load, mistakesIn } from "#test/support/config.js";
import { startUpstream } from "#test/support/http.js";
import { KEY, keyAuthenticator, simpleConfig } from "#test/support/simple.js";
import { AUDIENCE, newKey } from "#test/support/tokens.js";

function configWith(options, upstream) {
  const authenticators = { ci: { ...keyAuthenticator, ...options } };
  return { ...simpleConfig("http://127.0.0.1:1", upstream), authenticators };
}

const explained = (gateway, headers) =>
  explain(gateway, { method: "GET", url: "/x", headers: Object.entries(headers).flat() });

t.test("a place that cannot hold a credential is a mistake", async (t) => {
  const taken = [
    "Host",
    "X_Auth_Request_User",
    "Remote-User",
    "X-Forwarded-For",
    "Connection",
    "Client-Cert",
  ];
  const mistakes = [
    ...[...taken, "Origin", "Content-Length"].map((header) => [{ header }, /header already has a meaning/]),
    [{ header: "authorization" }, /Write "bearer" or "basic"/],
    [{ header: "Cookie" }, /Name one/],
    [{ header: "X Token" }, /is no header name/],
    [{ cookie: "__Host-postern_login_sso" }, /Postern's own cookies/],
    [{ cookie: "a=b" }, /is no cookie name/],
    [{ header: "X-Token", cookie: "token" }, /Keep one/],
    [{ query: "token" }, /query is not an option/],
    [{}, /must be bearer, basic/],
    ["digest", /must be bearer, basic/],
  ];
  for (const [source, message] of mistakes) {
    t.match((await mistakesIn(t, configWith({ from: [source] }))).join(), message, JSON.stringify(source));
  }

  const clashing = configWith({ from: { header: "X-User" } }, { headers: { X_User: "{{subject}}" } });
  t.match((await mistakesIn(t, clashing))[0], /tells an app who is calling/);
  t.match(await mistakesIn(t, configWith({ allowedOrigins: "https://a.example" })), [/does nothing without/]);
  t.same(await mistakesIn(t, configWith({ from: ["bearer", { header: "X-API-Key" }] })), []);
});

t.test("keepAuthorization cannot stand beside anything else that sets the header", async (t) => {
  const beside = (upstream) => mistakesIn(t, configWith({}, { keepAuthorization: true, ...upstream }));
  const fixed = { type: "static", value: "Bearer x", allowAnonymous: true };

  for (const upstream of [
    { credential: fixed },
    { credential: { type: "passthrough" } },
    { headers: { authorization: "x" } },
  ]) {
    t.match(await beside(upstream), [/keepAuthorization cannot stand beside .* another "header"/]);
  }
  t.same(await beside({ credential: { ...fixed, header: "X-Secret" } }), []);
});

t.test("keepAuthorization does nothing on an mcp route, and says so", async (t) => {
  const config = { ...configWith({}, { keepAuthorization: true }), publicUrl: "https://app.example.com" };
  config.routes = [{ match: { path: "/x" }, authenticate: "ci", mcp: {}, upstream: "app" }];
  const gateway = await load(t, config);

  t.match(gateway.warnings.join(), /"keepAuthorization", which does nothing here/);
  const { upstream } = await explained(gateway, { "x-api-key": KEY, authorization: "Bearer of-the-app" });
  t.notMatch(upstream.headers.join(), /authorization/i);
});

t.test("an empty password is no key, even if its digest is listed", async (t) => {
  const keys = [{ subject: "nobody", sha256: hash("sha256", "") }];
  const { ask } = await load(t, configWith({ keys, from: ["basic", { cookie: "token" }] }));

  t.equal((await ask("GET", "/x", basic(""))).kind, "deny");
  t.equal((await ask("GET", "/x", { cookie: 'token=""' })).kind, "deny");
});

t.test("explain names a credential in a place that the route does not read", async (t) => {
  const gateway = await load(t, configWith({}));
  const causes = [
    [basic(KEY), /a Basic password.*add basic to "from"/],
    [{ authorization: KEY }, /scheme that this route does not read.*"from"/],
    [{ "Private-Token": KEY }, /add \{ header: private-token \} to "from"/],
    [{ cookie: `theme=dark; CF_Authorization=${KEY}` }, /add \{ cookie: CF_Authorization \} to "from"/],
  ];
  for (const [headers, cause] of causes) {
    const explanation = await explained(gateway, headers);
    t.match(explanation, { code: "credentials_missing", cause });
    t.notMatch(JSON.stringify(explanation), KEY);
  }
  t.equal((await explained(gateway, { cookie: "theme=dark; csrftoken=1", accept: "*/*" })).cause, undefined);
});

t.test("explain masks a header in from that passthrough sends on", async (t) => {
  const gateway = await load(
    t,
    configWith({ from: { header: "X-Pass" } }, { credential: { type: "passthrough" } }),
  );
  const { upstream } = await explained(gateway, { "X-Pass": KEY });
  t.equal(Object.fromEntries(upstream.headers)["X-Pass"], "********");
});

t.test("an edge proxy's JWT is taken from its header or its cookie, and not as Bearer", async (t) => {
  const key = newKey();
  const edge = await startUpstream(
    t,
    ({ url }, response) =>
      url === "/cdn-cgi/access/certs" && response.end(JSON.stringify({ keys: [key.jwk] })),
  );
  const authenticator = {
    type: "jwt",
    issuer: edge.url,
    jwksUrl: `${edge.url}/cdn-cgi/access/certs`,
    audience: AUDIENCE,
    from: [{ header: "Cf-Access-Jwt-Assertion" }, { cookie: "CF_Authorization" }],
  };
  const { ask } = await load(t, {
    authenticators: { edge: authenticator },
    upstreams: { app: { url: "http://127.0.0.1:3000" } },
    routes: [{ match: { path: "/**" }, authenticate: "edge", upstream: "app" }],
  });
  const token = await key.sign({ iss: edge.url });

  t.equal((await ask("GET", "/", { "Cf-Access-Jwt-Assertion": token })).identity.subject, "ada");
  t.equal((await ask("GET", "/", { Cookie: `CF_Authorization=${token}` })).identity.subject, "ada");
  t.equal((await ask("GET", "/", { Authorization: `Bearer ${token}` })).kind, "deny");
});
