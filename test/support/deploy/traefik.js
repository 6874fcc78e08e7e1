import { deployFile } from "./files.js";
import { objectsIn } from "./kubernetes.js";

const MATCHERS = { PathPrefix: "PathPrefix", Exact: "Path" };

function middlewareOf({ chain, ...spec }) {
  return chain ? { chain: { middlewares: chain.middlewares.map(({ name }) => name) } } : spec;
}

/** Traefik removes a header that is set to nothing. */
function filterOf({ extensionRef, requestHeaderModifier }) {
  if (extensionRef) return { chain: { middlewares: [extensionRef.name] } };

  const { set = [], remove } = requestHeaderModifier;
  const values = [...set.map(({ name, value }) => [name, value]), ...remove.map((name) => [name, ""])];
  return { headers: { customRequestHeaders: Object.fromEntries(values) } };
}

function conditionOf({ path = { type: "PathPrefix", value: "/" }, headers = [] }) {
  const ofHeaders = headers.map(({ name, value }) => `Header(\`${name}\`, \`${value}\`)`);
  return [`${MATCHERS[path.type]}(\`${path.value}\`)`, ...ofHeaders].join(" && ");
}

/**
 * deploy/kubernetes/traefik.yaml as Traefik's file provider takes it, since there is no cluster. The middlewares stay
 * as they are, and each rule of an HTTPRoute becomes a router for any host. The arguments are the addresses of the Services.
 */
export function traefikRouting({ app, postern, forwardAuth }) {
  const file = deployFile("kubernetes/traefik.yaml", {
    "postern-forward-auth.default.svc:8081": forwardAuth,
  });
  const serviceAt = (address) => ({ loadBalancer: { servers: [{ url: `http://${address}` }] } });
  const services = { app: serviceAt(app), postern: serviceAt(postern) };
  const middlewares = {};
  const routers = {};

  for (const { kind, metadata, spec } of objectsIn(file)) {
    if (kind === "Middleware") {
      middlewares[metadata.name] = middlewareOf(spec);
      continue;
    }

    for (const [place, { matches = [{}], filters = [], backendRefs }] of spec.rules.entries()) {
      const router = `${metadata.name}-${place}`;
      const named = filters.map((filter, index) => [`${router}-${index}`, filterOf(filter)]);
      Object.assign(middlewares, Object.fromEntries(named));
      routers[router] = {
        rule: matches.map(conditionOf).join(" || "),
        service: backendRefs[0].name,
        ...(named.length > 0 && { middlewares: named.map(([name]) => name) }),
      };
    }
  }
  return { http: { routers, middlewares, services } };
}
