import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import t from "tap";
import { parse } from "yaml";
import { authority, clientOf } from "#test/support/certificate.js";
import { chains } from "#test/support/chains.js";
import { startCaddy, startHaproxy, startNginx } from "#test/support/deploy/ingresses.js";
import { doctor } from "#test/support/doctor.js";
import { postern, ROOT, startGateway, temporaryFolder } from "#test/support/gateway.js";
import { freePort, startUpstream } from "#test/support/http.js";

const SUBJECT = "spiffe://example.org/billing";
const page = readFileSync(join(ROOT, "docs/certificates.md"), "utf8");
const [example, issuing, calling, passingOn, inCaddy, inHaproxy, askingInCaddy] = Array.from(
  page.matchAll(/^```\w+\n(.*?)^```/gms),
  ([, text]) => text,
);

const folder = temporaryFolder(t);
const at = (name) => join(folder, name);
const shell = async (script) =>
  (await promisify(execFile)("sh", ["-ec", script], { cwd: folder, env: { PATH: process.env.PATH } })).stdout;

await shell(issuing);
const app = await startUpstream(t);
const config = { ...parse(example), listen: "127.0.0.1:0", upstreams: { app: { url: app.url } } };

const partners = authority();
const gateway = await startGateway(t, {
  ...config,
  tls: undefined,
  trustedProxies: ["127.0.0.1"],
  forwardAuth: { listen: "127.0.0.1:0" },
  authenticators: {
    services: {
      type: "client-certificate",
      ca: readFileSync(at("ca.pem"), "utf8") + partners.cert,
      header: "Client-Cert",
    },
  },
});

const stranger = clientOf(authority(), { names: [`URI:${SUBJECT}`] });
writeFileSync(at("stranger.pem"), stranger.cert + stranger.key);
const copy = `-H 'Client-Cert: ${encodeURIComponent(readFileSync(at("billing.pem"), "utf8"))}'`;

await t.test("the manual's certificates, file and call work together", async (t) => {
  const direct = await startGateway(t, config, { folder });
  const call = async () => JSON.parse(await shell(calling.replace("127.0.0.1:8443", direct.ready.listen)));
  t.equal((await call()).headers["x-auth-request-user"], SUBJECT);

  const explained = await postern(/`postern (explain .*?)`/.exec(page)[1].split(" "), { cwd: folder });
  t.match(explained.stdout, `accepted as "${SUBJECT}"`);

  const serial = (await shell(/`(openssl x509 -noout .*?)`/.exec(page)[1])).trim().replace("serial=", "");
  const services = { ...config.authenticators.services, revoked: [serial] };
  await direct.reload({ ...config, authenticators: { services } });
  t.equal((await call()).code, "credentials_invalid");
});

await t.test("Caddy and HAProxy pass a certificate on, with the manual's lines", async (t) => {
  const [proxying, asking, balancing] = await Promise.all(Array.from({ length: 3 }, freePort));
  const placed = (text) => text.replace(/\w+\.(pem|key)/g, (name) => at(name));
  const [tls] = /^tls .*?^}/ms.exec(placed(inCaddy));
  await shell("cat gateway.pem gateway.key > both.pem");

  const sites = `https://:${proxying} {\n${placed(inCaddy).replace("127.0.0.1:8080", gateway.ready.listen)}}
    https://:${asking} {\n${tls}\n${askingInCaddy.replace("127.0.0.1:8081", gateway.ready.forwardAuth)}
      reverse_proxy ${app.url}\n}\n`;
  await startCaddy(t, sites, proxying);
  const lines = placed(inHaproxy).replace(":443", `127.0.0.1:${balancing}`);
  await startHaproxy(t, `listen app\n${lines}server postern ${gateway.ready.listen}`, balancing);

  // Caddy wants a name in the handshake, and the server's certificate is for an address.
  async function outcome(port, flags = "") {
    const { code, headers } = JSON.parse(await shell(`curl -4k ${flags} https://localhost:${port}/`));
    return code ?? headers["client-cert"] ?? headers["x-auth-request-user"];
  }

  for (const port of [proxying, asking, balancing]) {
    t.equal(await outcome(port, "--cert billing.pem --key billing.key"), SUBJECT);
    t.equal(await outcome(port, `--cert billing.pem --key billing.key ${copy}`), SUBJECT);
    t.equal(await outcome(port, "--cert stranger.pem"), "credentials_invalid");
    t.equal(await outcome(port), "credentials_missing", "so a key or a login would still count");
    t.equal(await outcome(port, copy), "credentials_missing", "a copy of the certificate is worth nothing");
  }

  const deep = clientOf(authority({ by: authority({ by: partners }) }), { names: [`URI:${SUBJECT}`] });
  writeFileSync(at("deep.pem"), deep.chain + deep.key);
  t.equal(await outcome(balancing, "--cert deep.pem"), SUBJECT, "HAProxy sends the intermediates");
});

await t.test("nginx passes a certificate on, as a proxy and by auth_request, and demands one", async (t) => {
  const [proxying, asking, careless, demanding] = await Promise.all(Array.from({ length: 4 }, freePort));
  const [verifying, setting] = passingOn.split("\n");
  const server = (port, rest) => `server { listen 127.0.0.1:${port} ssl; ssl_protocols TLSv1.2 TLSv1.3;
    ssl_certificate ${at("gateway.pem")}; ssl_certificate_key ${at("gateway.key")}; ${rest} }`;
  const checking = (path, line) => `${verifying}
    location / { auth_request /check; auth_request_set $user $upstream_http_x_auth_request_user;
      proxy_set_header X-Auth-Request-User $user; proxy_set_header Client-Cert ""; proxy_pass ${app.url}; }
    location = /check { internal; ${line} proxy_set_header X-Forwarded-For $remote_addr;
      proxy_set_header X-Original-URL https://$host$request_uri; proxy_set_header X-Original-Method $request_method;
      proxy_pass http://${gateway.ready.forwardAuth}${path}; }`;
  const site = [
    server(proxying, `${verifying} location / { ${setting} proxy_pass ${gateway.url}; }`),
    server(asking, checking("/with-certificate/nginx", setting)),
    server(careless, checking("/nginx", "")),
    server(
      demanding,
      `ssl_verify_client on; ssl_client_certificate ${at("ca.pem")}; location / { return 204; }`,
    ),
  ];
  await startNginx(t, site.join("\n"), proxying);

  const status = (port, flags) =>
    shell(`curl --cacert ca.pem -o /dev/null -w '%{http_code}' ${flags} https://127.0.0.1:${port}/`);

  for (const port of [proxying, asking]) {
    app.requests.length = 0;
    t.equal(await status(port, "--cert billing.pem --key billing.key"), "200");
    t.match(app.requests, [{ headers: { "x-auth-request-user": SUBJECT, "client-cert": undefined } }]);
    t.equal(await status(port, "--cert stranger.pem"), "401", "nginx passes on one that failed there");
    t.equal(await status(port, copy), "401", "a copy of the certificate is worth nothing");
  }
  t.match(gateway.output.stdout, "no chain leads");
  t.equal(await status(careless, copy), "401", "nor where the ingress leaves the header in its check");

  const url = `https://127.0.0.1:${demanding}`;
  const { lines } = await doctor(t, {
    upstreams: {
      with: { url, ca: at("ca.pem"), clientCertificate: at("gateway.pem"), clientKey: at("gateway.key") },
      without: { url, ca: at("ca.pem") },
    },
    routes: ["with", "without"].map((name) => ({
      match: { path: `/${name}` },
      public: true,
      upstream: name,
    })),
  });
  t.match(lines, /ok upstreams.with connection: .* with 204/);
  t.match(
    lines,
    /upstreams.without connection: .* with 400, as nginx does when it wants a "clientCertificate"/,
  );
});

await t.test(
  "OpenSSL judges the tests' chains as Postern does, except where Postern is stricter",
  async (t) => {
    writeFileSync(at("root.pem"), chains.root.cert);

    for (const [name, { chain }, cause, stricter] of chains.cases) {
      writeFileSync(at("chain.pem"), chain);
      const verify =
        "openssl verify -purpose sslclient -auth_level 2 -CAfile root.pem -untrusted chain.pem chain.pem";
      const said = await shell(`${verify} 2>&1 || true`);
      t.equal(said.includes("chain.pem: OK"), cause === undefined || stricter !== undefined, name, { said });
    }
  },
);
