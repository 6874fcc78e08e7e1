import { deployFile } from "./files.js";
import { objectsIn } from "./kubernetes.js";

const MATCHERS = { PathPrefix: "PathPrefix", Exact: "Path" };

function middlewareOf({ chain, ...spec }) {
  return chain ? { chain: { middlewares: chain.middlewares.map(({ name }) => name) } } : spec;
}

/** Traefik removes a header that is set to nothing. */
function filterOf({ extensionRef, requestHeaderModifier }) {
  if (extensionRef) return { chain: { middlewares: [extensionRef.name] } };

  const removed = requestHeaderModifier.remove.map((name) => [name, ""]);
  return { headers: { customRequestHeaders: Object.fromEntries(removed) } };
}

/**
 * deploy/kubernetes/traefik.yaml as Traefik's file provider takes it, since there is no cluster. The middlewares stay
 * as they are, and each HTTPRoute becomes a router for any host. The arguments are the addresses of the Services.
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

    const [{ matches = [], filters = [], backendRefs }] = spec.rules;
    const named = filters.map((filter, index) => [`${metadata.name}-${index}`, filterOf(filter)]);
    const rules = matches.map(({ path }) => `${MATCHERS[path.type]}(\`${path.value}\`)`);
    Object.assign(middlewares, Object.fromEntries(named));
    routers[metadata.name] = {
      rule: rules.join(" || ") || "PathPrefix(`/`)",
      service: backendRefs[0].name,
      ...(named.length > 0 && { middlewares: named.map(([name]) => name) }),
    };
  }
  return { http: { routers, middlewares, services } };
}
