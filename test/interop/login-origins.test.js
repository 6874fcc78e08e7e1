import { readFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { parse } from "yaml";
import { logInAs, startBrowser } from "#test/support/browser.js";
import { selfSigned } from "#test/support/certificate.js";
import { deployFile, replaced } from "#test/support/deploy/files.js";
import { startCaddy, startNginx } from "#test/support/deploy/ingresses.js";
import { ROOT, randomSecret, startGateway } from "#test/support/gateway.js";
import { freePort, startUpstream } from "#test/support/http.js";
import { startLoginProvider } from "#test/support/login-provider.js";
import { startLoginSite } from "#test/support/login-site.js";
import { startPostgres } from "#test/support/postgres.js";

t.setTimeout(300_000);

const [, section] = /^## Several domains\n(.*?)^## /ms.exec(
  readFileSync(join(ROOT, "docs/login.md"), "utf8"),
);
const [AS_PROXY, ADDITION] = Array.from(section.matchAll(/```yaml\n(.*?)```/gs), ([, text]) => text);
const BEHIND_NGINX = AS_PROXY + ADDITION;

const browser = await startBrowser(t);
const app = await startUpstream(t, ({ headers }, response) =>
  response.setHeader("content-type", "text/html").end(
    `<h1>${headers["x-auth-request-user"]}</h1><a href="/oauth2/sign_out">Log out</a>
     <meta name="referrer" content="no-referrer"><form method="post"><button>Save</button></form>`,
  ),
);

/** Serves a file of the manual, with `app.test` and `shop.test` for its two domains, and one more route for admins. */
async function startRecipe(t, text, scheme, port, settings) {
  const [home, shop] = [`${scheme}://app.test:${port}`, `${scheme}://shop.test:${port}`];
  const provider = await startLoginProvider(t, home);
  const names = {
    "https://app.example.com": home,
    "https://shop.example.org": shop,
    "app.example.com": "app.test",
    "shop.example.org": "shop.test",
  };

  const config = {
    ...parse(replaced(text, names).replace(/http:\/\/127\.0\.0\.1:300\d/g, app.url)),
    ...settings,
  };
  config.routes.unshift({ ...config.routes[0], match: { path: "/admin" }, require: { roles: "admin" } });

  const { issuer, clientId, clientSecret } = provider.authenticator;
  const env = { OIDC_ISSUER: issuer, OIDC_CLIENT_ID: clientId, OIDC_CLIENT_SECRET: clientSecret };
  const startReplica = () => startGateway(t, config, { env });
  return { home, shop, provider, gateway: await startReplica(), startReplica };
}

const FREE_PORTS = { listen: "127.0.0.1:0", forwardAuth: { listen: "127.0.0.1:0" } };

const SET_UPS = {
  async "as a proxy, on https"(t, port) {
    const { cert: certificate, key: privateKey } = selfSigned("app.test", "shop.test");
    return startRecipe(t, AS_PROXY, "https", port, {
      listen: `127.0.0.1:${port}`,
      tls: { certificate, privateKey },
    });
  },

  async "behind nginx, on http"(t, port) {
    const site = await startRecipe(t, BEHIND_NGINX, "http", port, FREE_PORTS);
    const file = deployFile("forward-auth/nginx.conf", {
      "listen 80;": `listen 127.0.0.1:${port};`,
      "app.example.com": "app.test",
      "127.0.0.1:3000": new URL(app.url).host,
      "127.0.0.1:8080": site.gateway.ready.listen,
      "127.0.0.1:8081": site.gateway.ready.forwardAuth,
    });

    await startNginx(t, file + file.slice(file.indexOf("server {")).replace("app.test", "shop.test"), port);
    return site;
  },

  async "behind Caddy, which takes turns between two replicas on PostgreSQL"(t, port) {
    const storage = { store: await (await startPostgres(t)).createDatabase(), secret: randomSecret() };
    const site = await startRecipe(t, BEHIND_NGINX, "http", port, { ...FREE_PORTS, ...storage });
    const [one, other] = [site.gateway.ready, (await site.startReplica()).ready];
    const file = deployFile("forward-auth/Caddyfile", {
      "app.example.com": `${site.home}, ${site.shop}`,
      "127.0.0.1:3000": new URL(app.url).host,
      "127.0.0.1:8080": `${one.listen} ${other.listen} {\nlb_policy round_robin\n}`,
      "127.0.0.1:8081 {": `${one.forwardAuth} ${other.forwardAuth} {\nlb_policy round_robin`,
    });

    await startCaddy(t, file, port);
    return site;
  },
};

const heading = (page) => page.locator("h1").textContent();
const newPage = () => browser.newPage({ ignoreHTTPSErrors: true });

for (const [name, setUp] of Object.entries(SET_UPS)) {
  await t.test(name, async (t) => {
    const { home, shop, provider, gateway } = await setUp(t, await freePort());
    const isHandOver = (address) => address.includes("/oauth2/hand_over?code=");

    for (const [first, other] of [
      [shop, home],
      [home, shop],
    ]) {
      await t.test(
        `one login at ${new URL(first).hostname} serves both domains, and one logout ends both`,
        async (t) => {
          const page = await newPage();
          await page.goto(`${first}/cart?a=1&b=2`);
          await logInAs(page, provider);
          t.same([page.url(), await heading(page)], [`${first}/cart?a=1&b=2`, "ada"]);

          const grants = provider.grants.length;
          const tab = await page.context().newPage();
          await tab.goto(`${other}/page`);
          t.same([tab.url(), await heading(tab), provider.grants.length], [`${other}/page`, "ada", grants]);

          const post = () => tab.evaluate(async () => (await fetch("/items", { method: "POST" })).status);
          const read = () => tab.evaluate(async () => (await fetch("/items")).status);
          t.equal(await post(), 200);

          await page.getByRole("link", { name: "Log out" }).click();
          await page.getByRole("heading", { name: "Log out here too?" }).waitFor();
          await page.getByRole("button", { name: "Log out" }).click();
          await page.getByRole("heading", { name: "You are logged out" }).waitFor();

          t.equal(await read(), 401);
          for (const origin of [home, shop]) {
            await tab.goto(`${origin}/page`);
            t.equal(await heading(tab), "Log in");
          }
        },
      );
    }

    await t.test("a hand-over address is useless in another browser, and a second time", async (t) => {
      const page = await newPage();
      await page.goto(`${home}/`);
      await logInAs(page, provider);

      // Stopped on its way, so that the other browser is the first to use it.
      const session = await page.context().newCDPSession(page);
      await session.send("Fetch.enable", { patterns: [{ urlPattern: "*/oauth2/hand_over?code=*" }] });
      const stopped = new Promise((resolve) => session.once("Fetch.requestPaused", resolve));
      const going = page.goto(`${shop}/cart`);
      const { request, requestId } = await stopped;

      const thief = await newPage();
      await thief.goto(`${shop}/`);
      await thief.goto(request.url);
      t.match(await thief.textContent("main"), "began in another browser");
      await thief.goto(`${shop}/`);
      t.equal(await heading(thief), "Log in");

      await session.send("Fetch.continueRequest", { requestId });
      await going;
      await session.send("Fetch.disable");

      const asked = page.waitForRequest((each) => isHandOver(each.url()));
      await page.getByRole("link", { name: "Try again" }).click();
      await page.waitForURL(`${shop}/cart`);
      t.equal(await heading(page), "ada");

      const used = (await asked).url();
      await page.context().clearCookies({ name: /postern_login/, domain: "shop.test" });
      await page.goto(used);
      t.match(await page.textContent("main"), "works only once");
      t.notMatch(JSON.stringify(await page.context().cookies(shop)), "postern_login");
      t.notMatch(gateway.output.stdout, used.slice(-40));
    });

    await t.test("the wrong account is named, and another can be chosen", async (t) => {
      const page = await newPage();
      await page.goto(`${shop}/admin?tab=2`);
      await logInAs(page, provider, "grace");
      t.match(await page.textContent("main"), "grace@example.com");

      await page.getByRole("link", { name: "Use another account" }).click();
      await logInAs(page, provider, "ada");
      t.same([page.url(), await heading(page)], [`${shop}/admin?tab=2`, "ada"]);
      t.same(page.problems, []);
    });
  });
}

await t.test("a provider on another site posts its answer", async (t) => {
  const { url, provider, gateway } = await startLoginSite(t, {
    host: "app.test",
    sso: { params: { response_mode: "form_post" } },
    configure: (config) => Object.assign(config.upstreams.app, { url: app.url }),
  });
  const page = await newPage();
  const posted = page.waitForRequest(
    (each) => each.method() === "POST" && each.url() === `${url}/oauth2/callback`,
  );

  await page.goto(`${url}/items?a=b`);
  await logInAs(page, provider);
  t.same([page.url(), await heading(page)], [`${url}/items?a=b`, "ada"]);

  const { origin, cookie } = await (await posted).allHeaders();
  t.not(origin, url);
  t.equal(cookie, undefined, "the POST itself brings no cookie");

  await t.test("and a form there, on plain http under no-referrer, is refused with its cause", async (t) => {
    await page.getByRole("button", { name: "Save" }).click();
    await page.getByText("cross_site").waitFor();
    t.match(gateway.output.stdout, "Referrer-Policy: no-referrer");
  });
});
