import { randomBytes } from "node:crypto";
import { lstatSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { errorCode } from "../telemetry/log.js";
import { type AddCommand, flagsOf, report } from "./command.js";
import type { InitFlags } from "./starter/plan.js";

const KEY_FILE = "postern.key";
const SCHEMA_FILE = "postern.schema.json";

function shipped(name: string): string {
  return readFileSync(new URL(`../../config/${name}`, import.meta.url), "utf8");
}

/** A link that leads nowhere counts. Where nothing can be seen, the write that follows says why. */
function exists(file: string): boolean {
  try {
    lstatSync(file);
    return true;
  } catch {
    return false;
  }
}

function writeIfAbsent(file: string, content: string, mode?: number): void {
  try {
    mkdirSync(dirname(file), { recursive: true });
    if (!exists(file)) writeFileSync(file, content, { mode, flag: "wx" });
  } catch (error) {
    throw new Error(`Cannot write ${file} (${errorCode(error)}). Name a file in a writable folder with -c.`);
  }
}

export const addInit: AddCommand = (program) => {
  program
    .command("init")
    .description("write a first configuration, which lets in only a key or, with --issuer, a login")
    .option("--upstream <url>", "your app's address; by default http://127.0.0.1:3000")
    .option(
      "--listen <address>",
      "by default 127.0.0.1:8080, or the next port if the app or the provider has that; a bare port takes all interfaces, as a container needs",
    )
    .option("--issuer <url>", "the OpenID Connect provider at which people log in")
    .option("--client-id <id>", "Postern's client id there")
    .option("--public-url <url>", "where browsers reach Postern; by default the listener on localhost")
    .option(
      "--allow <who>",
      'an email address, a domain or *.example.com that gets in, or "anyone" who can log in; may be repeated',
      (who, earlier: string[] = []) => [...earlier, who],
    )
    .action(async (flags: InitFlags, command) => {
      const { planFor } = await import("./starter/plan.js");
      const { filledIn } = await import("./starter/fill.js");
      const { addressesToRegister, adviceForKey, adviceForLogin } = await import("./starter/advice.js");

      const { config } = flagsOf(command);
      if (exists(config))
        throw new Error(`${config} exists, and was left as it is. Name another file with -c.`);

      const plan = planFor(flags);
      const { login } = plan;
      const key = join(dirname(config), KEY_FILE);
      const schema = join(dirname(config), SCHEMA_FILE);

      // The configuration comes last, so that a run which fails can be repeated.
      writeIfAbsent(schema, shipped(SCHEMA_FILE));
      if (!login) writeIfAbsent(key, `${randomBytes(32).toString("hex")}\n`, 0o600);
      writeIfAbsent(config, filledIn(shipped(login ? "starter-login.yaml" : "starter.yaml"), plan));

      if (login)
        report(
          command,
          { config, schema, ...addressesToRegister(login) },
          adviceForLogin(plan, login, config),
        );
      else report(command, { config, key, schema }, adviceForKey(plan, config, key));
    });
};
