import { createServer } from "node:net";
import t from "tap";
import { parse, stringify } from "yaml";
import { IDENTITY_HEADERS } from "#src/pipeline/identity-headers.js";
import { selfSigned } from "#test/support/certificate.js";
import { load } from "#test/support/config.js";
import { deployFile, deployPath, replaced } from "#test/support/deploy/files.js";
import { startNginx } from "#test/support/deploy/ingresses.js";
import { objectsIn, validate } from "#test/support/deploy/kubernetes.js";
import { installProgram, PROGRAMS, run } from "#test/support/deploy/tools.js";
import { environmentFor } from "#test/support/examples.js";
import { postern, randomSecret, startGateway, temporaryFolder } from "#test/support/gateway.js";
import { freePort, listening, send, sendRaw, startUpstream, until } from "#test/support/http.js";
import { keyAuthenticator } from "#test/support/simple.js";

const { path: helm } = await installProgram(PROGRAMS.helm);
const CHART = deployPath("helm");
const env = { HOME: temporaryFolder(t) };
const LEAST = { image: { repository: "registry.example.com/postern" } };
const COMPANION = parse(deployFile("kubernetes/values.yaml"));
const PROMETHEUS = [{ podSelector: { matchLabels: { app: "prometheus" } } }];

const EVERYTHING = {
  ...COMPANION,
  image: { ...LEAST.image, pullSecrets: ["registry"] },
  existingSecrets: { env: ["postern"], files: ["keys"], tls: "certificate" },
  service: { type: "LoadBalancer", ipFamilyPolicy: "PreferDualStack", appProtocol: "https" },
  metrics: { allowFrom: PROMETHEUS, serviceMonitor: { enabled: true, labels: { release: "monitoring" } } },
};

async function render(values, ...flags) {
  const input = typeof values === "string" ? values : stringify(values);
  return objectsIn(
    await run(helm, ["template", "postern", CHART, "--values", "-", ...flags], { input, env }),
  );
}

function find(objects, kind, name) {
  return objects.find(
    (object) => object.kind === kind && (name ?? object.metadata.name) === object.metadata.name,
  );
}

const configIn = (objects) => find(objects, "ConfigMap").data["postern.yaml"];

async function check(t, config, files) {
  const cwd = temporaryFolder(t, { "postern.yaml": config, ...files });
  const { code, stderr } = await postern(["check"], { cwd, env: environmentFor(config) });
  t.equal(code, 0, `postern check ${stderr}`);
}

await t.test("the chart lints, and renders valid objects and a valid configuration", async (t) => {
  const { cert, key } = selfSigned("app.example.com");

  for (const values of [
    LEAST,
    COMPANION,
    EVERYTHING,
    { ...LEAST, replicaCount: 3, store: { type: "none" } },
  ]) {
    const linted = await run(helm, ["lint", "--strict", CHART, "--values", "-"], {
      input: stringify(values),
      env,
    });
    t.match(linted, "0 chart(s) failed");

    const objects = await render(values);
    for (const object of objects) await t.resolves(validate(object), object.kind);
    await check(t, configIn(objects).replaceAll("/tls/", ""), { "tls.crt": cert, "tls.key": key });
  }

  const deployment = find(await render(LEAST), "Deployment");
  await t.rejects(validate({ ...deployment, spec: { ...deployment.spec, replicas: "two" } }), /replicas/);
});

await t.test("the values in the manual work", async (t) => {
  const page = deployFile("../docs/kubernetes.md");
  const blocks = Array.from(page.matchAll(/```yaml\n(# helm.*?)```/gs), ([, text]) => parse(text));
  const objects = await render(Object.assign({}, ...blocks));

  t.ok(find(objects, "ServiceMonitor"));
  await check(t, configIn(objects));
});

await t.test("values that YAML reads as numbers or booleans keep their meaning", async (t) => {
  const values = (tag) => `
    image: { repository: postern, tag: ${tag}, pullSecrets: [20261221] }
    existingSecrets: { env: [20261222], files: [20261223] }
    store: { existingClaim: 20261224 }
    config: { log: { access: off } }`;
  const podOf = (objects) => find(objects, "Deployment").spec.template.spec;

  const objects = await render(values("20261220"), "--namespace", "2026");
  for (const object of objects) await t.resolves(validate(object), object.kind);
  t.equal(podOf(objects).containers[0].image, "postern:20261220");
  t.same(
    JSON.stringify(podOf(objects))
      .match(/2026122\d|e\+/g)
      .sort(),
    [...["20261220", "20261221", "20261222", "20261223", "20261223", "20261224"]],
  );
  t.equal((await load(t, configIn(objects))).settings.log.access, "off");

  for (const [tag, meant] of [
    ["1.2", "1.2"],
    ['"1.10"', "1.10"],
    ["v1", "v1"],
    ['""', parse(deployFile("helm/Chart.yaml")).appVersion],
  ]) {
    t.equal(podOf(await render(values(tag))).containers[0].image, `postern:${meant}`);
  }
  t.equal(
    podOf(await render(LEAST, "--set", "image.tag=20261220")).containers[0].image.split(":")[1],
    "20261220",
  );
  await t.rejects(render(values("12345678901234567890")), /in quotes/);
});

await t.test("the chart refuses what would be unsafe or could not work", async (t) => {
  const refusals = [
    [{ replicaCount: 2 }, /cannot share SQLite/],
    [{ store: { type: "postgres" } }, /DATABASE_URL/],
    [{ store: { type: "mysql" } }, /store.type must be/],
    [{ forwardAuth: { enabled: true } }, /forwardAuth.allowFrom/],
    [{ metrics: { serviceMonitor: { enabled: true } } }, /metrics.allowFrom/],
    [{ config: { forwardAuth: { listen: 8082 } } }, /config.forwardAuth is set by the chart/],
    [{ store: { type: "none" }, config: { store: "sqlite:x.db" } }, /config.store is set by the chart/],
    [{ image: { repository: "" } }, /image.repository/],
  ];
  for (const [values, message] of refusals) await t.rejects(render({ ...LEAST, ...values }), message);
});

await t.test("with no store, a configuration that needs one does not start", async (t) => {
  const { store } = parse(configIn(await render({ ...LEAST, store: { type: "none" } })));
  const authenticators = { keys: { type: "api-key", format: "mcp" } };
  await t.rejects(startGateway(t, { store, authenticators }), /set-store.type-in-the-chart/);
});

await t.test("the private listeners are private, and the pod is confined", async (t) => {
  const objects = await render(EVERYTHING);
  const { spec: pod, metadata } = find(objects, "Deployment").spec.template;
  const [container] = pod.containers;
  const config = parse(configIn(objects));

  t.same(
    container.ports.map(({ containerPort }) => `[::]:${containerPort}`),
    [config.listen, config.ops.listen, config.forwardAuth.listen],
    "each listens on both families",
  );
  t.same(find(objects, "Service", "postern").spec.ports, [
    { name: "https", port: 8080, targetPort: "public", appProtocol: "https" },
  ]);
  t.equal(find(objects, "Service", "postern").spec.ipFamilyPolicy, "PreferDualStack");
  t.equal(find(objects, "Service", "postern-forward-auth").spec.type, "ClusterIP");
  t.same(find(objects, "NetworkPolicy").spec.ingress.slice(1), [
    { ports: [{ port: 8081 }], from: COMPANION.forwardAuth.allowFrom },
    { ports: [{ port: 9090 }], from: PROMETHEUS },
  ]);

  t.has(metadata.labels, find(objects, "NetworkPolicy").spec.podSelector.matchLabels);
  t.has(metadata.labels, find(objects, "PodDisruptionBudget").spec.selector.matchLabels);
  t.has(
    find(objects, "Service", "postern-ops").metadata.labels,
    find(objects, "ServiceMonitor").spec.selector.matchLabels,
  );

  t.match(pod, { automountServiceAccountToken: false, securityContext: { runAsNonRoot: true } });
  t.match(container.securityContext, { readOnlyRootFilesystem: true, allowPrivilegeEscalation: false });
  t.ok(
    pod.terminationGracePeriodSeconds >
      parseInt(config.shutdown.delay, 10) + parseInt(config.shutdown.timeout, 10),
  );
  t.equal(find(objects, "Secret"), undefined);
});

await t.test("pods restart only for what a reload cannot change", async (t) => {
  const podWith = async (config) => find(await render({ ...LEAST, config }), "Deployment").spec.template;

  t.same(await podWith({ log: { access: "all" } }), await podWith({}));
  for (const config of [{ workers: 2 }, { http2: true }, { limits: { connections: 9 } }])
    t.notSame(await podWith(config), await podWith({}), Object.keys(config)[0]);
});

await t.test("the sidecar pod", async (t) => {
  const objects = objectsIn(deployFile("kubernetes/sidecar.yaml"));
  for (const object of objects) await t.resolves(validate(object), object.kind);
  await check(t, replaced(configIn(objects), { "/secrets/": "" }), { CI_KEY: randomSecret() });

  const pod = find(objects, "Deployment").spec.template.spec;
  const [gate, app] = pod.containers;
  const { listen, ops, shutdown } = parse(configIn(objects));
  const pause = app.lifecycle.preStop.sleep.seconds;
  t.same([listen, ops.listen], ["[::]:8080", "[::]:9090"]);
  t.equal(gate.name, "postern", "it is an ordinary container, which gets SIGTERM at once");
  t.ok(pause >= parseInt(shutdown.delay, 10) + parseInt(shutdown.timeout, 10), "the app outlasts the drain");
  t.ok(pod.terminationGracePeriodSeconds > pause);

  const gateway = await startGateway(t, { shutdown: { delay: "1m" } });
  const port = await freePort();
  const [program, flag, script] = gate.readinessProbe.exec.command;
  const appPort = app.env.find(({ name }) => name === "PORT").value;
  const addresses = { [`(${appPort},`]: `(${port},`, "127.0.0.1:9090": gateway.ready.ops };
  const probe = () => run(program, [flag, replaced(script, addresses)]);

  await t.rejects(probe(), /ECONNREFUSED/, "not ready before the app listens");
  await listening(t, createServer(), port);
  await t.resolves(probe());
  gateway.child.kill("SIGTERM");
  await until(() => gateway.output.stdout.includes("shutting down"));
  await t.rejects(probe(), "nor while Postern drains");
});

await t.test("Traefik and Envoy close an idle connection before Postern does", async (t) => {
  const keepAlive = parseInt(COMPANION.config.limits.keepAlive, 10);
  const envoy = objectsIn(deployFile("kubernetes/envoy-gateway.yaml"));
  const forRoute = find(envoy, "BackendTrafficPolicy").spec;
  const forChecks = find(envoy, "SecurityPolicy").spec.extAuth.http.backendSettings;

  t.ok(keepAlive > 90, "Traefik's default");
  t.match(forRoute.targetRefs, [{ kind: "HTTPRoute", name: "postern" }]);
  for (const { timeout } of [forRoute, forChecks]) {
    t.match(timeout.http.connectionIdleTimeout, /^\d+s$/);
    t.ok(parseInt(timeout.http.connectionIdleTimeout, 10) < keepAlive);
  }
});

/** Only `/public/**` of open.test is open. */
function startJudge(t) {
  return startGateway(t, {
    forwardAuth: { listen: "127.0.0.1:0" },
    authenticators: { ci: keyAuthenticator },
    routes: [
      { match: { host: "open.test", path: "/public/**", methods: ["GET"] }, public: true },
      { match: { path: "/**" }, authenticate: "ci" },
    ],
  });
}

await t.test("behind Traefik and a trusted balancer, a client cannot choose what is judged", async (t) => {
  const objects = objectsIn(deployFile("kubernetes/traefik.yaml"));
  const middleware = (name) => find(objects, "Middleware", name).spec;
  const [filter] = find(objects, "HTTPRoute", "app").spec.rules[0].filters;
  const [{ headers }, { forwardAuth }] = middleware(filter.extensionRef.name).chain.middlewares.map(
    ({ name }) => middleware(name),
  );
  t.match(forwardAuth, { trustForwardHeader: true, maxResponseBodySize: Number });

  const gateway = await startJudge(t);
  const open = {
    "X-Forwarded-Method": "GET",
    "X-Forwarded-Host": "open.test",
    "X-Forwarded-Uri": "/public/a",
  };
  // Traefik keeps each header that reaches the check, and fills in the others.
  const judge = async (real, claimed) => {
    const kept = Object.entries(claimed).filter(([name]) => headers.customRequestHeaders[name] !== "");
    const sent = { "X-Forwarded-Proto": "https", ...real, ...Object.fromEntries(kept) };
    return (await send(`http://${gateway.ready.forwardAuth}`, "/forward", { headers: sent })).status;
  };

  t.equal(await judge(open, {}), 200);
  for (const real of [
    { "X-Forwarded-Method": "POST" },
    { "X-Forwarded-Host": "shut.test" },
    { "X-Forwarded-Uri": "/a" },
  ]) {
    t.equal(await judge({ ...open, ...real }, open), 401);
  }
});

await t.test(
  "nginx takes ingress-nginx's annotations, and the host that it routes by is judged",
  async (t) => {
    const [gateway, app] = await Promise.all([startJudge(t), startUpstream(t)]);
    const ingresses = objectsIn(deployFile("kubernetes/ingress-nginx.yaml"));
    const annotation = ({ metadata }, name) => metadata.annotations[`nginx.ingress.kubernetes.io/${name}`];
    // As the controller's template has them. 8k is the default of 1.13.0.
    const buffers = (ingress, size = annotation(ingress, "proxy-buffer-size")) =>
      `proxy_buffer_size ${size}; proxy_buffers 4 ${size};
     proxy_busy_buffers_size ${annotation(ingress, "proxy-busy-buffers-size") ?? "8k"};`;
    const checkUrl = annotation(ingresses[0], "auth-url").replace(
      /\/\/[^/]+/,
      `//${gateway.ready.forwardAuth}`,
    );

    const port = await freePort();
    const site = `server {
    listen 127.0.0.1:${port};
    location / { auth_request /check; ${buffers(ingresses[0])} proxy_pass ${app.url}; }
    location /oauth2 { ${buffers(ingresses[1])} proxy_pass ${gateway.url}; }
    location = /check {
      internal;
      proxy_set_header X-Original-URL $scheme://$http_host$request_uri;
      proxy_set_header X-Original-Method $request_method;
      set $target "${checkUrl}";
      proxy_pass $target;
    }
  }`;
    await startNginx(t, site, port);
    const get = async (target, host) =>
      (await sendRaw(`http://127.0.0.1:${port}`, [`GET ${target} HTTP/1.1`, `Host: ${host}`])).status;

    t.equal(await get("/public/a", "open.test"), 200);
    t.equal(await get("/public/a", "Open.Test.:8443"), 200);
    t.equal(await get("/public/a", "shut.test"), 401);
    t.equal(await get("http://shut.test/public/a", "open.test"), 403);
  },
);

await t.test(
  "each ingress's wiring is valid, asks the chart's Service, and replaces every header",
  async (t) => {
    const { metadata, spec } = find(await render(COMPANION), "Service", "postern-forward-auth");
    const service = new RegExp(`${metadata.name}\\b[^/]*\\b${spec.ports[0].port}\\b`);

    for (const ingress of ["envoy-gateway", "traefik", "ingress-nginx"]) {
      const text = deployFile(`kubernetes/${ingress}.yaml`);
      for (const object of objectsIn(text)) await t.resolves(validate(object), `${ingress} ${object.kind}`);

      t.match(text, service);
      const headers = [...Object.keys(IDENTITY_HEADERS), "Authorization", "X-API-Key", "Cookie"];
      t.same(
        headers.filter((name) => !text.includes(name)),
        [],
      );
    }
  },
);
