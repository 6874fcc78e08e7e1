import { cp, mkdir, rm, symlink } from "node:fs/promises";
import { join } from "node:path";
import { cached, condaInstall, npmInstall, PROGRAMS, run } from "./tools.js";

const NPM = "11.19.1";
/** Not /usr/local itself, where the libraries and programs that come with this Node would hide Debian's. */
const NODE_PREFIX = "/opt/node";

/** The first archive that apt is set up with, and its suite. */
async function debianArchive() {
  const format = "$(REPO_URI) $(RELEASE) $(LABEL)";
  const targets = (await run("apt-get", ["indextargets", "--format", format])).split("\n");
  const [mirror, suite] = targets.find((line) => /^\S+ [a-z]+ Debian$/.test(line))?.split(" ") ?? [];
  if (mirror === undefined) throw new Error('apt knows no Debian archive. Run "apt-get update" first.');

  return { mirror, suite };
}

/**
 * A root file system laid out as the official Node image is: Debian, with Node and npm under /usr/local and a
 * user `node` with id 1000. It stands in for that image where none can be pulled.
 */
export async function baseFileSystem() {
  const home = await cached(`debian-nodejs-${PROGRAMS.node24.version}`, async (folder) => {
    const root = join(folder, "root");
    const { mirror, suite } = await debianArchive();
    await run("debootstrap", ["--variant=minbase", suite, root, mirror]);
    await run("chroot", [root, "useradd", "--uid", "1000", "--create-home", "node"]);

    const unused = [
      "var/cache/apt",
      "var/lib/apt/lists",
      "usr/share/doc",
      "usr/share/locale",
      "usr/share/man",
    ];
    for (const path of unused) await rm(join(root, path), { recursive: true, force: true });

    const local = join(root, "usr/local");
    await condaInstall(join(root, NODE_PREFIX), PROGRAMS.node24, NODE_PREFIX);
    await symlink(join(NODE_PREFIX, "bin/node"), join(local, "bin/node"));

    const packages = join(folder, "node_modules");
    await npmInstall(folder, `npm@${NPM}`);
    await mkdir(join(local, "lib/node_modules"), { recursive: true });
    await cp(join(packages, "npm"), join(local, "lib/node_modules/npm"), { recursive: true });
    await symlink("../lib/node_modules/npm/bin/npm-cli.js", join(local, "bin/npm"));
    await rm(packages, { recursive: true });
  });
  return join(home, "root");
}
