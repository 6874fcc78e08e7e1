import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { link, mkdir, mkdtemp, rename, rm, symlink, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";

const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "postern-tests");

/** What comes from conda-forge, because Debian has no such version. */
export const PROGRAMS = {
  node20: { name: "nodejs", version: "20.20.2", command: "node" },
  node22: { name: "nodejs", version: "22.22.3", command: "node" },
  node24: { name: "nodejs", version: "24.16.0", command: "node" },
  helm: { name: "kubernetes-helm", version: "4.2.0", command: "helm" },
  traefik: { name: "traefik", version: "3.7.1", command: "traefik" },
};

/** This process's environment, less what the test runner and an outer npm script put there. */
export function plainEnvironment() {
  const inherited = /^(npm_(?!config_(registry|cafile|userconfig)$)|NODE_OPTIONS$|_?TAP|INIT_CWD$)/;
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !inherited.test(name)));
}

/** Runs a program to its end, and gives what it printed. A failure throws, with the output in the message. */
export async function run(command, args, { env, input = "", ...options } = {}) {
  const running = promisify(execFile)(command, args, {
    env: { ...plainEnvironment(), ...env },
    maxBuffer: 2 ** 26,
    ...options,
  });
  running.child.stdin.on("error", () => {}).end(input);

  try {
    return (await running).stdout;
  } catch (error) {
    throw new Error(`${error.message}${error.stdout?.slice(-4000) ?? ""}`);
  }
}

/** A folder in the user's cache, which `fill` makes once. Only a finished one gets its name. */
export async function cached(name, fill) {
  const home = join(CACHE, name);
  if (existsSync(home)) return home;

  await mkdir(CACHE, { recursive: true });
  const draft = await mkdtemp(`${home}.unfinished-`);
  try {
    await fill(draft, home);
    await rename(draft, home);
  } catch (error) {
    await rm(draft, { recursive: true, force: true });
    // Another test run may have finished first.
    if (!existsSync(home)) throw error;
  }
  return home;
}

/** Installs npm packages into an empty folder, and runs none of their scripts. */
export async function npmInstall(folder, ...packages) {
  await writeFile(join(folder, "package.json"), "{}");
  await run("npm", ["install", "--ignore-scripts", "--no-audit", "--no-fund", ...packages], { cwd: folder });
}

/**
 * Installs conda-forge's build of a program, with the libraries that it needs, into a new folder.
 * The paths that are compiled into them will name `finalPath`, where the folder is to end up.
 */
export async function condaInstall(folder, { name, version }, finalPath) {
  await run("micromamba", ["--version"]).catch((cause) => {
    throw new Error(`${name} comes from conda-forge. Install micromamba, and put it on PATH.`, { cause });
  });

  const place = ["--prefix", folder, "--relocate-prefix", finalPath];
  const source = ["--override-channels", "--channel", "conda-forge"];
  await run("micromamba", ["create", "--yes", "--quiet", ...place, ...source, `${name}==${version}`]);
}

/**
 * Installs one of `PROGRAMS` into the user's cache, once. The folder of its `path` holds nothing else, so it can go
 * on PATH: the `prefix` has its own openssl and nghttp, which would hide the system's.
 */
export async function installProgram(program) {
  const { name, version, command } = program;
  const home = await cached(`conda-${name}-${version}`, async (draft, home) => {
    await condaInstall(join(draft, "prefix"), program, join(home, "prefix"));
    await mkdir(join(draft, "bin"));
    // A hard link, so that `process.execPath` is in that folder too. The program looks for its libraries in ../lib.
    await link(join(draft, "prefix/bin", command), join(draft, "bin", command));
    await symlink("prefix/lib", join(draft, "lib"));
  });
  return { path: join(home, "bin", command), prefix: join(home, "prefix") };
}
