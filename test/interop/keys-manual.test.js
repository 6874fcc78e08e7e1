import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { decodeJwt } from "jose";
import t from "tap";
import { MAIN, onLoopback, postern, ROOT, randomSecret, startGateway } from "#test/support/gateway.js";
import { freePort, startUpstream } from "#test/support/http.js";
import { startKeysGateway, withKeyCalls } from "#test/support/keys.js";
import { postgresProgram, startPostgres } from "#test/support/postgres.js";
import { revivesNothing } from "#test/support/restoring.js";

t.setTimeout(180_000);

const read = (path) => readFileSync(`${ROOT}/${path}`, "utf8");
const shellBlocks = (page) => Array.from(read(page).matchAll(/```sh\n(.*?)```/gs), ([, block]) => block);

/** Runs a script that stops at its first failure, and gives its output. Nothing that it started outlives it. */
async function run(script, cwd, variables = {}) {
  const env = { PATH: `${dirname(postgresProgram("pg_dump"))}:${process.env.PATH}`, ...variables };
  const prelude = `trap 'kill $(jobs -p) 2> /dev/null || true' EXIT; shopt -s expand_aliases
    alias postern='"${process.execPath}" -- "${MAIN}"'\n`;
  const child = spawn("bash", ["-e", "-o", "pipefail", "-c", prelude + script], { cwd, env });
  const [stdout, stderr, [code]] = await Promise.all([
    child.stdout.toArray(),
    child.stderr.toArray(),
    once(child, "close"),
  ]);

  if (code !== 0) throw new Error(`The script ended with ${code}:\n${stdout.join("")}${stderr.join("")}`);
  return stdout.join("");
}

/** Follows the first recipe under a heading, and compares the statuses that curl shows with those in its comments. */
async function follow(t, page, heading, { file, variables } = {}) {
  const section = read(`docs/${page}`).split(`# ${heading}\n`)[1];
  const [, written, prose, commands] = /```yaml\n(.*?)```(.*?)```sh\n(.*?)```/s.exec(section);
  const app = await startUpstream(t);
  const listen = `127.0.0.1:${await freePort()}`;
  const placed = (text) =>
    text.replaceAll("127.0.0.1:8080", listen).replaceAll("http://127.0.0.1:3000", app.url);

  const env = { ...variables };
  for (const [, name, value] of prose.matchAll(/`export (\w+)=(.*?)`/g)) {
    env[name] = await run(`printf %s ${value}`);
  }

  const gateway = await startGateway(t, placed(file ?? written), { env });
  const output = await run(placed(commands), gateway.folder, env);
  const found = (text, pattern) => Array.from(text.matchAll(pattern), ([, status]) => status);
  const expected = found(commands, /# (\d{3})$/gm);

  t.not(expected.length, 0);
  t.same(found(output, /HTTP\/1.1 (\d{3})/g), expected);
  return { app, output };
}

for (const [page, heading] of [
  ["keys.md", "API keys"],
  ["keys.md", "The agents service"],
  ["authenticators.md", "`static-key`"],
  ["rate-limits.md", "Rate limits"],
]) {
  t.test(`the recipe "${heading}" answers as ${page} says`, (t) => follow(t, page, heading));
}

t.test("the recipe for registering a key asks the app first", async (t) => {
  const { app, output } = await follow(t, "keys.md", "The registration service");

  t.match(output, /"key":"mcp_/);
  t.match(app.requests, [{ url: "/workspaces/acme/members/ada" }]);
});

t.test("the recipe for an issuing route gives a token with only the claims that it lists", async (t) => {
  const { output } = await follow(t, "tokens.md", "Tokens that Postern signs");
  const claims = decodeJwt(output.split("\r\n\r\n")[1]);

  t.same(Object.keys(claims).sort(), ["aud", "exp", "iat", "iss", "jti", "sub", "tiers"]);
  t.strictSame(claims.tiers, ["gold"]);
});

t.test("the commands for the agents service work with config/keys.yaml too", async (t) => {
  const { app } = await follow(t, "keys.md", "The agents service", {
    file: read("config/keys.yaml"),
    variables: { APP_SECRET: randomSecret(32) },
  });

  t.match(app.requests, [{ headers: { authorization: /^Bearer eyJ/ } }]);
});

const [backUpSqlite, restoreSqlite, backUpPostgres, restorePostgres] = shellBlocks("docs/store.md");

t.test("a SQLite backup of a running gateway restores", async (t) => {
  const gateway = await startKeysGateway(t);
  const [before, revoked] = [await gateway.newKey(), await gateway.newKey()];

  await run(backUpSqlite, gateway.folder);
  const after = await gateway.newKey();
  await gateway.admin("DELETE", `/tokens/${revoked.id}`);
  await gateway.stop();
  await run(restoreSqlite, gateway.folder);

  const restored = withKeyCalls(await startGateway(t, null, { folder: gateway.folder }));
  const keys = [before, revoked, after, await restored.newKey()];
  t.same(await Promise.all(keys.map(({ secret }) => restored.statusWith(secret))), [200, 401, 401, 200]);
});

t.test("a PostgreSQL dump taken under writes, restored, loses no key and revives nothing", async (t) => {
  const postgres = await startPostgres(t);
  const [old, fresh] = [await postgres.createDatabase(), await postgres.createDatabase()];

  await revivesNothing(t, {
    storage: { store: old },
    backUp: ({ gateway }) => run(backUpPostgres, gateway.folder, { DATABASE_URL: old }),

    async restore({ gateway, config }) {
      const carryFrom = (store) => postern(["restore", "--endings-from", store, "-c", gateway.file]);
      const use = (store) => writeFileSync(gateway.file, onLoopback({ ...config, store }));

      t.match(await carryFrom(old), { code: 1, stderr: /the same database/ });
      use(fresh);
      t.match(await carryFrom(old), { code: 1, stderr: /"store" cannot be read.*none of Postern's tables/ });
      t.match(
        await run(restorePostgres, gateway.folder, { DATABASE_URL: fresh, OLD_DATABASE_URL: old }),
        "keys 4, logins 4, grants 2, suspensions 2",
      );
      t.match(await carryFrom(old), { code: 1, stderr: /Nothing was changed.*nothing later/ });
      t.match(await carryFrom(postgres.url), { code: 1, stderr: /Nothing was changed.*cannot be read/ });

      // A copy that has been used must not be set back, nor set back the store when the addresses are swapped.
      const used = await postgres.createDatabase();
      await run(`pg_restore --no-owner --dbname=${used} postern.dump`, gateway.folder);
      use(used);
      await postern(["agents", "create", "later", "-c", gateway.file]);
      t.match(await carryFrom(old), { code: 1, stderr: /has been used since/ });
      use(old);
      t.match(await carryFrom(used), { code: 1, stderr: /has been used since/ });

      t.match(await postern(["backup", "copy.db", "-c", gateway.file]), { code: 1, stderr: /pg_dump/ });
      return fresh;
    },
  });
});
